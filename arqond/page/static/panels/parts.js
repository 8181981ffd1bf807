// What the panels are made of. A part that has nothing to say is left out.

const sentence = (text) => text[0].toUpperCase() + text.slice(1);

function part(title, ...children) {
  if (!present(children).length) return null;
  return element("div", { "data-key": title }, element("h3", "", title), children);
}

function bullets(items) {
  const said = items.filter(Boolean).map((item) => element("li", "", item));
  return said.length > 0 && element("ul", "", said);
}

/** Each fact is a name and its value. */
function facts(pairs) {
  const fact = ([name, value]) => [element("dt", "", name), element("dd", "", value)];
  return element("dl", "", pairs.filter(([, value]) => value && present([value]).length).map(fact));
}

function pathLinks(keys, network) {
  const steps = keys.map((key) => componentLink(componentOf(key), network.describePath([key])));
  return joined(steps, " → ");
}

/** `whose` is true where the changes are of several demands. */
function changeList(changes, clock, whose) {
  return bullets(
    changes.map(({ id, at_us: atUs, status, revision, reason }) => [
      note(clock.when(atUs, true), " "),
      whose && [demandLink(id), " "],
      element("b", "", statusWord(status)),
      revision > 1 && ` (revision ${revision})`,
      reason && `: ${reason}`,
    ]),
  );
}
