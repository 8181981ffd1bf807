// All that the viewer has chosen is in the address, so it can be sent to someone, and Back works.

const PANELS = { demand: null, component: null, list: null };

const address = {
  get: (key) => new URLSearchParams(location.hash.slice(1)).get(key),

  /** This address with some changes. An empty value takes its key out. */
  with(changes) {
    const values = new URLSearchParams(location.hash.slice(1));
    for (const [key, value] of Object.entries(changes)) {
      if (value) values.set(key, value);
      else values.delete(key);
    }
    return `#${values}`;
  },

  /** A component narrows the list, so its panel's coming or going begins the list again. */
  opening(panel) {
    const narrows = panel.component || address.get("component");
    return address.with({ ...PANELS, ...(narrows && { skip: null }), ...panel });
  },

  searching: (q) => address.opening({ q, skip: null, rows: null }),

  go(hash) {
    if (hash !== (location.hash || "#")) location.hash = hash;
  },
};

const link = (href, ...children) => element("a", { href }, children);
const demandLink = (id) => link(address.opening({ demand: id }), `#${id}`);
const componentLink = (name, text = name) =>
  link(address.opening({ component: name }), element("bdi", "", text));
