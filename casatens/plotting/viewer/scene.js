// A frame of the clip as traces for plotly. content.py describes the units.

const element = (id) => document.getElementById(id);
const clip = JSON.parse(element("content").textContent);
const colours = clip.colours;

function unpack(text, Kind) {
  const characters = atob(text), bytes = new Uint8Array(characters.length);
  for (let k = 0; k < bytes.length; k++) bytes[k] = characters.charCodeAt(k);
  return new Kind(bytes.buffer);
}

const cues = unpack(clip.cues, Float64Array);
const times = clip.times && unpack(clip.times, Float64Array);
const series = {
  travel: unpack(clip.travel, Float64Array),
  positions: unpack(clip.positions, Float32Array),
  forces: unpack(clip.forces, Float32Array),
  reactions: unpack(clip.reactions, Float32Array),
  slack: unpack(clip.slack, Uint8Array),
  touching: unpack(clip.touching, Uint8Array),
};
const anySlack = series.slack.includes(1);

const add = (a, b, share = 1) => a.map((value, k) => value + share * b[k]);
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const between = (a, b, share) => add(a, add(b, a, -1), share);

function poseAt(frame) {
  const pose = {};
  for (const [name, values] of Object.entries(series)) {
    const width = values.length / cues.length;
    pose[name] = values.subarray(frame * width, (frame + 1) * width);
  }
  pose.points = clip.names.nodes.map((_, n) => [...pose.positions.subarray(3 * n, 3 * n + 3)]);
  pose.isSlack = (member) => member >= clip.bars && pose.slack[member - clip.bars] === 1;
  return pose;
}

// Colour goes with the root of a force, so that one impact does not turn the rest of a run grey.
// Compression and tension each have half of the scale.
const strongest = { push: 0, pull: 0 };
for (const force of series.forces.filter(Number.isFinite)) {
  strongest.push = Math.max(strongest.push, -force);
  strongest.pull = Math.max(strongest.pull, force);
}
for (const side of ["push", "pull"]) {
  if (strongest[side] < 1e-6 * (strongest.push + strongest.pull)) strongest[side] = 0; // rounding
}
const FORCE_SCALE = ["#0b2f6b", "#3580c4", "#a9adb3", "#ea7a33", "#a50f15"];

function shade(force) {
  const most = force < 0 ? strongest.push : strongest.pull;
  return most ? Math.sign(force) * Math.sqrt(Math.abs(force) / most) : 0;
}

// A slack string hangs in a curve, of which every second piece is drawn.
function hanging(start, end) {
  const chord = add(end, start, -1), length = Math.hypot(...chord) || 1;
  const across = (v) => add(v, chord, -dot(v, chord) / length ** 2);
  let sag = across(clip.down);
  if (Math.hypot(...sag) < 0.1 * Math.hypot(...clip.down)) sag = across([1, 0.3, 0.1]);
  const depth = (0.25 * length) / (Math.hypot(...sag) || 1);
  const pieces = clip.spans.length > 2000 ? 5 : 15;
  const at = (k) => add(between(start, end, k / pieces), sag, depth * (k / pieces) * (1 - k / pieces));
  return Array.from({ length: pieces + 1 }, (_, k) => at(k));
}

function spanPoints(pose, span) {
  const ends = clip.spans[span].map((node) => pose.points[node]);
  return pose.isSlack(clip.spanOf[span]) ? hanging(...ends) : ends;
}

function lines(name, width, colour) {
  const line = { width, color: colour ?? [] };
  if (!colour) {
    const colorscale = FORCE_SCALE.map((hue, k) => [k / 4, hue]);
    Object.assign(line, { colorscale, cmin: -1, cmax: 1 });
  }
  return { name, type: "scatter3d", mode: "lines", x: [], y: [], z: [], line };
}

function mesh(name, look) {
  const lighting = { ambient: 0.7, diffuse: 0.5, specular: 0, facenormalsepsilon: 0 };
  return { name, type: "mesh3d", x: [], y: [], z: [], i: [], j: [], k: [], lighting, ...look };
}

function addPoint(trace, [x, y, z]) {
  trace.x.push(x), trace.y.push(y), trace.z.push(z);
}

function addLine(trace, start, end, value) {
  for (const point of [start, end, [null, null, null]]) addPoint(trace, point);
  if (Array.isArray(trace.line.color)) trace.line.color.push(value, value, value);
}

function addSolid(trace, corners, faces) {
  const first = trace.x.length;
  for (const corner of corners) addPoint(trace, corner);
  for (const [i, j, k] of faces) trace.i.push(first + i), trace.j.push(first + j), trace.k.push(first + k);
}

const weight = Math.max(0.2, Math.min(1, (60 / (clip.spans.length || 1)) ** 0.35));

function memberTraces(pose) {
  const [thick, thin] = [14 * weight, Math.max(1.5, 5 * weight)];
  const known = [lines("bars", thick), lines("strings", thin)];
  const unknown = [lines("plain bars", thick, colours.bar), lines("plain strings", thin, colours.string)];
  const slack = lines("slack", thin, colours.slack);
  // A line out of sight keeps these two from being empty, which would make plotly start afresh.
  for (const trace of anySlack ? [known[1], slack] : []) addLine(trace, [2, 2, 2], [2, 2, 3], 0);
  clip.spanOf.forEach((member, span) => {
    const points = spanPoints(pose, span), force = pose.forces[member];
    const taut = (Number.isFinite(force) ? known : unknown)[member < clip.bars ? 0 : 1];
    const trace = pose.isSlack(member) ? slack : taut;
    for (let k = 0; k < points.length; k += 2) addLine(trace, points[k], points[k + 1], shade(force));
  });
  return [...known, ...unknown, slack];
}

function bodyTraces(pose) {
  const faces = mesh("bodies", { color: colours.body, opacity: 0.45, flatshading: true });
  const [edges, rods] = [4, 14].map((width) => lines("body edges", width * weight, colours.body_edge));
  for (const face of clip.faces) addSolid(faces, face.map((node) => pose.points[node]), [[0, 1, 2]]);
  clip.edges.forEach(([a, b], edge) => {
    addLine(clip.rods[clip.edgeOf[edge]] ? rods : edges, pose.points[a], pose.points[b]);
  });
  return [faces, edges, rods];
}

// All marks of nodes are one mesh. The "intensity" of a corner picks its colour from a list.
function nodeTrace(pose) {
  const hues = [colours.touch, ...clip.solids.map((solid) => solid.colour)], last = hues.length - 1;
  const colorscale = hues.map((hue, k) => [k / last, hue]);
  const trace = mesh("nodes", { intensity: [], colorscale, cmin: 0, cmax: last, showscale: false });
  clip.solids.forEach(({ nodes, sizes, touchingSize, corners, faces }, kind) => {
    nodes.forEach((node, k) => {
      const size = Math.max(sizes[k], pose.touching[node] * touchingSize);
      addSolid(trace, corners.map((corner) => add(pose.points[node], corner, size)), faces);
      trace.intensity.push(...corners.map(() => (pose.touching[node] ? 0 : kind + 1)));
    });
  });
  return trace;
}

// How far the view reaches from its middle in a direction.
const reachAlong = (direction) => dot(direction.map(Math.abs), clip.axes.map(({ length }) => length / 2));

// The places within `reach` of 0 that are whole steps away from `start`.
function marks(start, step, reach) {
  const first = Math.ceil((-reach - start) / step), last = Math.floor((reach - start) / step);
  return Array.from({ length: last - first + 1 }, (_, k) => start + (first + k) * step);
}

// Each plane is a rectangle that just covers the view, which cuts it to size. The grid is fixed to
// the ground, so it slides by when the view follows the structure. The first plane has the shadow.
function groundTraces(pose) {
  const surface = mesh("ground", { color: colours.earth, lighting: { ambient: 1, diffuse: 0, specular: 0 } });
  const grid = lines("grid", 2, colours.earth_line), shadow = lines("shadow", 9 * weight, colours.shadow);
  surface.opacity = clip.ground.length > 1 ? 0.6 : 1; // a wall must not hide the structure
  clip.ground.forEach(({ point, normal, tangents: [u, v], step }, plane) => {
    const origin = add(point, pose.travel, -1), height = dot(origin, normal);
    if (Math.abs(height) > 1) return;
    const centre = add([0, 0, 0], normal, height), [wide, long] = [u, v].map(reachAlong);
    const at = (a, b, lift) => add(add(add(centre, u, a), v, b), normal, lift);
    const corners = [[-1, -1], [1, -1], [1, 1], [-1, 1]].map(([a, b]) => at(a * wide, b * long, -1e-3));
    addSolid(surface, corners, [[0, 1, 2], [0, 2, 3]]);
    for (const a of marks(dot(origin, u), step, wide)) addLine(grid, at(a, -long, 1e-3), at(a, long, 1e-3));
    for (const b of marks(dot(origin, v), step, long)) addLine(grid, at(-wide, b, 1e-3), at(wide, b, 1e-3));
    const cast = (p) => add(p, normal, 2e-3 - dot(add(p, centre, -1), normal));
    for (const ends of plane ? [] : [...clip.spans.slice(0, clip.bars), ...clip.edges]) {
      addLine(shadow, ...ends.map((node) => cast(pose.points[node])));
    }
  });
  return [surface, grid, shadow];
}

function tracesOf(pose) {
  const traces = [...groundTraces(pose), ...memberTraces(pose), nodeTrace(pose), ...bodyTraces(pose)];
  return traces.map((trace) => ({ ...trace, visible: trace.x.length > 0, hoverinfo: "skip" }));
}

function sceneLayout() {
  const scene = { aspectmode: "manual", aspectratio: {}, dragmode: "turntable", hovermode: false };
  const lengths = clip.axes.map((axis) => axis.length);
  const distance = 1.35 * Math.hypot(...lengths) * Math.max(1, innerHeight / innerWidth);
  scene.camera = { eye: {}, center: { x: 0, y: 0, z: -0.06 * distance / 2 } };
  clip.axes.forEach(({ title, length, ticks, texts }, k) => {
    const name = "xyz"[k];
    scene.aspectratio[name] = length;
    scene.camera.eye[name] = distance * clip.eye[k];
    scene[`${name}axis`] = {
      title: { text: title }, range: [-length / 2, length / 2], tickvals: ticks, ticktext: texts,
      color: colours.ink, gridcolor: colours.grid, showgrid: !(clip.ground.length && k < 2),
      zeroline: false, showspikes: false,
    };
  });
  return { scene, margin: { l: 0, r: 0, t: 0, b: 0 }, showlegend: false, font: { size: 11 } };
}
