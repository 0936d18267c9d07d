// The network, drawn. A user's ids go in only as text nodes.

const WIDTH = 600, MOST_HEIGHT = 400, NAMED_NODES = 45, NAMED_LINKS = 20;
const WEAK = [200, 216, 232], STRONG = [8, 62, 130];

export const number = (value) => (value === null ? "–" : `${+value.toPrecision(3)}`.replace("-", "−"));
export const short = (id, most) => ([...id].length > most ? `${[...id].slice(0, most - 1).join("")}…` : id);

function add(parent, tag, attributes = {}, text = "") {
  const element = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

// Places that are not true positions are stretched to fill the picture.
function fit({ places, placed }, edge) {
  const [xs, ys] = [0, 1].map((axis) => places.map((place) => place[axis]));
  const [left, top] = [Math.min(...xs), Math.max(...ys)];
  const [width, depth] = [Math.max(...xs) - left, top - Math.min(...ys)];
  const wide = (WIDTH - 2 * edge) / (width || 1e-9);
  const scale = Math.min(wide, (MOST_HEIGHT - 2 * edge) / (depth || 1e-9));
  const across = placed ? scale : Math.min(wide, 2 * scale);
  const points = places.map(([x, y]) => [WIDTH / 2 + across * (x - left - width / 2), edge + scale * (top - y)]);
  return [points, scale * depth + 2 * edge];
}

// Returns a function that shows a frame and the nodes' states, and gives the key to the colours.
export function drawNetwork(svg, network) {
  svg.replaceChildren();
  if (!network.places) return () => "The network is too large to draw.";
  const named = network.nodes.length <= NAMED_NODES;
  const [points, height] = fit(network, named ? 30 : 10);
  const lengths = network.ends.map(([a, b]) => Math.hypot(points[a][0] - points[b][0], points[a][1] - points[b][1]));
  const usual = [...lengths].sort((a, b) => a - b)[lengths.length >> 1];
  const radius = Math.max(1.5, Math.min(20, usual / 5, 80 / Math.sqrt(points.length)));
  svg.setAttribute("viewBox", `0 0 ${WIDTH} ${height}`);
  const twoWay = new Set(network.ends.map(([from, to]) => `${to} ${from}`));
  const links = network.ends.map(([from, to], link) => {
    const [[x, y], [u, v]] = [points[from], points[to]];
    const length = lengths[link], angle = (Math.atan2(v - y, u - x) * 180) / Math.PI;
    const side = twoWay.has(`${from} ${to}`) ? radius / 3 : 0, tip = length - radius, head = radius * 0.7;
    const group = add(svg, "g", { transform: `translate(${x} ${y}) rotate(${angle}) translate(0 ${side})` });
    const middle = `translate(${0.42 * length} ${2 * side}) rotate(${-angle})`;
    return {
      title: add(group, "title"),
      line: add(group, "line", { x2: Math.max(tip - head, 0) }),
      head: add(group, "path", { d: `M${tip} 0l${-head} ${head / 2}v${-head}z` }),
      label: network.ends.length <= NAMED_LINKS && add(group, "text", { transform: middle, "font-size": 14 }),
    };
  });
  const nodes = points.map(([x, y], node) => {
    const circle = add(svg, "circle", { cx: x, cy: y, r: radius });
    if (named) add(svg, "text", { x, y, class: "name", "font-size": 0.8 * radius }, short(network.nodes[node], 6));
    return { circle, title: add(circle, "title") };
  });

  let [weakest, strongest, heaviest] = [Infinity, -Infinity, 1e-300];
  return (frame, states) => {
    for (const gain of frame?.gain_db.filter((gain) => gain !== null) ?? []) {
      [weakest, strongest] = [Math.min(weakest, Math.floor(gain)), Math.max(strongest, Math.ceil(gain))];
    }
    heaviest = (frame?.load ?? []).reduce((most, load) => Math.max(most, load), heaviest);
    links.forEach((link, at) => {
      const gain = frame ? frame.gain_db[at] : null, load = frame ? frame.load[at] : null;
      const down = gain === null || network.ends[at].some((end) => states[end] === "lost");
      const strength = down ? 0 : (gain - weakest) / (strongest - weakest || 1);
      const colour = `rgb(${WEAK.map((weak, part) => Math.round(weak + strength * (STRONG[part] - weak)))})`;
      const figures = `${gain === null ? "–" : gain.toFixed(0)} dB${load === null ? "" : ` · ${number(load)}`}`;
      link.line.setAttribute("stroke", colour);
      link.line.setAttribute("stroke-width", Math.max(radius, 8) * (0.1 + (0.3 * load) / heaviest));
      link.line.setAttribute("class", down ? "down" : frame.overloaded[at] ? "overloaded" : "");
      link.head.setAttribute("fill", colour);
      link.title.textContent = `${network.links[at]}: ${figures}`;
      if (link.label) link.label.textContent = frame ? figures : "";
    });
    nodes.forEach(({ circle, title }, node) => {
      circle.setAttribute("class", states[node]);
      title.textContent = `${network.nodes[node]}: ${states[node]}`;
    });
    if (weakest > strongest) return "";
    return `A link is darker with its gain (${number(weakest)} to ${number(strongest)} dB), and thicker with its `
      + `load in ${network.unit}. An orange one carries less than it is sent.`;
  };
}
