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

/** A demand stays accepted through a revision or a warning, so that word would hide them. */
function changeWord(status, code) {
  if (status !== "accepted" || !code) return statusWord(status);
  return (
    {
      breached: "breached",
      at_risk: "at risk",
      peer_lacks_feature: "at risk",
      promise_restored: "restored",
    }[code] ?? "revised"
  );
}

/** `whose` is true where the changes are of several demands. */
function changeList(changes, clock, whose) {
  return bullets(
    changes.map(({ id, at_us: atUs, status, revision, code, reason }) => [
      note(clock.when(atUs, true), " "),
      whose && [demandLink(id), " "],
      element("b", "", changeWord(status, code)),
      revision > 1 && ` (revision ${revision})`,
      reason && `: ${reason}`,
    ]),
  );
}
