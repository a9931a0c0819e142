// Where each name goes: on the side of its node where it covers least, and above all none of the path.

const SIDES = [
  [0, 1],
  [0, -1],
  [1, 0],
  [-1, 0],
  [1, 1],
  [-1, 1],
  [1, -1],
  [-1, -1],
];
const GAP = 4;
const PATH_WIDTH = 14;
const COSTS = { path: 100, node: 12, name: 10, link: 1 };
const pen = document.createElement("canvas").getContext("2d");

const around = ({ x, y }, w, h) => ({ x1: x - w / 2, x2: x + w / 2, y1: y - h / 2, y2: y + h / 2 });
const overlap = (a, b) => a.x1 < b.x2 && b.x1 < a.x2 && a.y1 < b.y2 && b.y1 < a.y2;

/** Whether the line from a to b comes within `margin` of the box. */
function crosses([a, b], box, margin) {
  let [enters, leaves] = [0, 1];
  for (const axis of ["x", "y"]) {
    const [low, high, step] = [box[`${axis}1`] - margin, box[`${axis}2`] + margin, b[axis] - a[axis] || 1e-9];
    const times = [(low - a[axis]) / step, (high - a[axis]) / step];
    enters = Math.max(enters, Math.min(...times));
    leaves = Math.min(leaves, Math.max(...times));
  }
  return enters <= leaves;
}

/** A link as straight pieces. A bent one is two, which meet at its middle. */
function pieces(edge) {
  const [a, b] = [edge.source().position(), edge.target().position()];
  const lean = (edge.data("bend") ?? 0) / 2 / (Math.hypot(b.x - a.x, b.y - a.y) || 1);
  const middle = { x: (a.x + b.x) / 2 - lean * (b.y - a.y), y: (a.y + b.y) / 2 + lean * (b.x - a.x) };
  return lean
    ? [
        [a, middle],
        [middle, b],
      ]
    : [[a, b]];
}

export function placeNames(cy, nodes) {
  const path = cy.$("edge.casing").toArray().flatMap(pieces);
  const links = cy.$("edge").not(".overlay").toArray().flatMap(pieces);
  const shapes = cy.nodes().map((node) => around(node.position(), node.width(), node.height()));
  const placed = [];
  for (const node of nodes.sort((a, b) => b.hasClass("on-path") - a.hasClass("on-path")).toArray()) {
    const size = node.numericStyle("font-size");
    pen.font = `${node.style("font-weight")} ${size}px ${node.style("font-family")}`;
    const width = Math.min(pen.measureText(node.data("name")).width, node.numericStyle("text-max-width"));
    const { x, y } = node.position();
    const choices = SIDES.map(([dx, dy], order) => {
      const gap = dx && dy ? 0 : GAP;
      const middle = {
        x: x + dx * (node.outerWidth() / 2 + gap + width / 2),
        y: y + dy * (node.outerHeight() / 2 + gap + size / 2),
      };
      const box = around(middle, width, size);
      const cost =
        COSTS.path * path.filter((line) => crosses(line, box, PATH_WIDTH / 2)).length +
        COSTS.node * shapes.filter((shape) => overlap(shape, box)).length +
        COSTS.name * placed.filter((other) => overlap(other, box)).length +
        COSTS.link * links.filter((line) => crosses(line, box, 1)).length;
      return { box, cost: cost + order / 20, side: [dx, dy, gap] };
    });
    const best = choices.reduce((one, other) => (other.cost < one.cost ? other : one));
    placed.push(best.box);
    node.data("side", best.side);
  }
}
