// All that the viewer has chosen is in the address, so it can be sent to someone, and Back works.

const PANELS = { demand: null, component: null, list: null };

// A bare "#" would scroll to the top.
const NOTHING = "#/";

const addressValues = () => new URLSearchParams(location.hash.replace(/^#\/?/, ""));

const address = {
  get: (key) => addressValues().get(key),

  /** This address with some changes. An empty value takes its key out. */
  with(changes) {
    const values = addressValues();
    for (const [key, value] of Object.entries(changes)) {
      if (value) values.set(key, value);
      else values.delete(key);
    }
    return `${values}` ? `#${values}` : NOTHING;
  },

  /** A component narrows the list, so its panel's coming or going begins the list again. */
  opening(panel) {
    const narrows = panel.component || address.get("component");
    return address.with({ ...PANELS, ...(narrows && { skip: null }), ...panel });
  },

  searching: (q) => address.opening({ q, skip: null, rows: null }),

  go(hash) {
    if (hash !== (location.hash || NOTHING)) location.hash = hash;
  },
};

const link = (href, ...children) => element("a", { href }, children);
const demandLink = (id) => link(address.opening({ demand: id }), `#${id}`);
const componentLink = (name, text = name) =>
  link(address.opening({ component: name }), element("bdi", "", text));
