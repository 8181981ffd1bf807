// Gives each component an x and a y, in units of one link, and the angle `outward` at which its
// label has most room. A network always gets the same ones.
//
// The core is placed so that distances on the page match distances in hops (stress minimisation
// by stochastic gradient descent). An end node on one EGI then joins a fan around that EGI.

// Each node keeps its distance only to so many near nodes and far pivots, so work grows linearly.
const NEAREST = 80;
const PIVOTS = 40;
const ROUNDS = { least: 30, most: 1000, moves: 3e6 };
const FAN = { radius: 0.72, ringGap: 0.17, spacing: 0.17, widestStep: 0.62 };

function layOut(components) {
  const isLeaf = (each) => each.kind === "end_node" && each.neighbours.length === 1;
  const core = components.filter((each) => !isLeaf(each));
  if (!core.length) return;
  const indexOf = new Map(core.map((each, index) => [each, index]));
  const links = core.map((each) =>
    each.neighbours.filter((n) => !isLeaf(n)).map((n) => indexOf.get(n)),
  );
  joinIslands(links);
  const points = turnLevel(minimiseStress(links));
  core.forEach((each, index) => Object.assign(each, points[index]));
  for (const each of core) {
    fanOut(
      each,
      each.neighbours.filter(isLeaf),
      widestGap(
        each,
        each.neighbours.filter((n) => !isLeaf(n)),
      ),
    );
    each.outward = widestGap(each, each.neighbours).middle;
  }
}

/** The hops to the `most` nearest nodes, nearest first. */
function hopsFrom(links, source, most = Infinity) {
  const hops = new Map([[source, 0]]);
  for (const [node, distance] of hops) {
    for (const next of links[node]) {
      if (hops.size >= most) return hops;
      if (!hops.has(next)) hops.set(next, distance + 1);
    }
  }
  return hops;
}

/** Ties unconnected parts into a grid, by unseen chains of nodes, so that they lie side by side. */
function joinIslands(links) {
  const seen = new Set();
  const islands = [];
  links.forEach((_, node) => {
    if (seen.has(node)) return;
    const members = [...hopsFrom(links, node).keys()];
    members.forEach((member) => seen.add(member));
    islands.push(members.at(-1));
  });
  const chain = (from, to) => {
    const middle = links.length;
    links.push([from, middle + 1], [middle, to]);
    links[from].push(middle);
    links[to].push(middle + 1);
  };
  const columns = Math.ceil(Math.sqrt(2 * islands.length));
  islands.forEach((node, index) => {
    if (index % columns) chain(islands[index - 1], node);
    if (index >= columns) chain(islands[index - columns], node);
  });
}

/** The hops from nodes that lie as far apart as they can. */
function pivotHops(links) {
  const pivots = new Map();
  const nearest = links.map(() => Infinity);
  let pivot = [...hopsFrom(links, 0).keys()].at(-1);
  while (pivots.size < Math.min(PIVOTS, links.length)) {
    pivots.set(pivot, hopsFrom(links, pivot));
    pivots.get(pivot).forEach((hops, node) => (nearest[node] = Math.min(nearest[node], hops)));
    pivot = nearest.reduce((best, hops, node) => (hops > nearest[best] ? node : best), 0);
  }
  return pivots;
}

function minimiseStress(links) {
  let seed = 1;
  const random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
  const pivots = pivotHops(links);
  const terms = [];
  links.forEach((_, node) => {
    const near = hopsFrom(links, node, NEAREST);
    near.forEach((hops, other) => hops && terms.push(node, other, hops));
    pivots.forEach((hops, pivot) => near.has(pivot) || terms.push(node, pivot, hops.get(node)));
  });
  const count = terms.length / 3;
  for (let term = count - 1; term > 0; term--) {
    const [a, b] = [3 * term, 3 * Math.floor(random() * (term + 1))];
    for (let k = 0; k < 3; k++) [terms[a + k], terms[b + k]] = [terms[b + k], terms[a + k]];
  }
  const points = links.map(() => ({ x: random(), y: random() }));
  const diameter = terms.reduce(
    (most, value, at) => (at % 3 === 2 ? Math.max(most, value) : most),
    1,
  );
  const rounds = clamp(Math.round(ROUNDS.moves / count), ROUNDS.least, ROUNDS.most);
  for (let round = 0; round < rounds; round++) {
    const step = diameter ** 2 * (0.01 / diameter ** 2) ** (round / (rounds - 1));
    for (let at = 0; at < terms.length; at += 3) {
      const a = points[terms[at]],
        b = points[terms[at + 1]],
        hops = terms[at + 2];
      const dx = a.x - b.x,
        dy = a.y - b.y,
        length = Math.sqrt(dx * dx + dy * dy) || 1e-9;
      const pull = (Math.min(step / (hops * hops), 1) * (length - hops)) / (2 * length);
      a.x -= pull * dx;
      a.y -= pull * dy;
      b.x += pull * dx;
      b.y += pull * dy;
    }
  }
  return points;
}

/** Turns the long axis level, since the panel is wide, with the first node to the left. */
function turnLevel(points) {
  const mean = (of) => points.reduce((sum, point) => sum + of(point), 0) / points.length;
  const [cx, cy] = [mean((p) => p.x), mean((p) => p.y)];
  const spread = mean((p) => (p.x - cx) ** 2 - (p.y - cy) ** 2);
  const angle = Math.atan2(2 * mean((p) => (p.x - cx) * (p.y - cy)), spread) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  const turned = points.map(({ x, y }) => ({
    x: (x - cx) * cos + (y - cy) * sin,
    y: (y - cy) * cos - (x - cx) * sin,
  }));
  const order = turned.reduce((sum, point, index) => sum + point.x * index, 0);
  return order < 0 ? turned.map(({ x, y }) => ({ x: -x, y: -y })) : turned;
}

/** The widest angle around a component that none of its links crosses. */
function widestGap({ x, y }, neighbours) {
  const angles = neighbours.map((n) => Math.atan2(n.y - y, n.x - x)).sort((a, b) => a - b);
  if (!angles.length) return { middle: Math.PI / 2, width: 2 * Math.PI };
  const gaps = angles.map((angle, index) => {
    const width = (angles[index + 1] ?? angles[0] + 2 * Math.PI) - angle;
    return { middle: angle + width / 2, width };
  });
  return gaps.reduce((widest, gap) => (gap.width > widest.width + 0.05 ? gap : widest));
}

function fanOut(egi, leaves, { middle, width }) {
  const span = 0.7 * width;
  // A crowd shrinks to fit, rather than cover the neighbours.
  const scale = Math.min(1, Math.sqrt(60 / leaves.length));
  for (
    let placed = 0, radius = FAN.radius * scale;
    placed < leaves.length;
    radius += FAN.ringGap * scale
  ) {
    const ring = leaves.slice(placed, placed + Math.ceil((span * radius) / (FAN.spacing * scale)));
    const step = Math.min(span / ring.length, FAN.widestStep);
    ring.forEach((leaf, index) => {
      leaf.outward = middle + step * (index - (ring.length - 1) / 2);
      leaf.x = egi.x + radius * Math.cos(leaf.outward);
      leaf.y = egi.y + radius * Math.sin(leaf.outward);
      leaf.room = Math.min(
        step * radius,
        FAN.ringGap * scale * (ring.length < leaves.length ? 1 : 3),
      );
    });
    placed += ring.length;
  }
}
