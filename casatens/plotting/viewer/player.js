// The controls of the page. Names reach it only through textContent, and never go to plotly, which
// would read tags in them.

const MOST_NAMES = 400, REACH = 9; // how near the pointer must be to a part, in pixels
const view = element("view"), layout = sceneLayout();
let frame = 0, drawn = -1, pose, pointer = null;
let playing = false, elapsed = 0, lastTick = 0;

const number = (value) => String(Number(value.toPrecision(4))).replace("-", "−");
const liveScene = () => view._fullLayout?.scene?._scene;

function append(parent, tag, text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text }));
}

function hasGraphicsCard() {
  const gl = document.createElement("canvas").getContext("webgl", { failIfMajorPerformanceCaveat: true });
  if (!gl) return false;
  const renderer = gl.getParameter(gl.getExtension("WEBGL_debug_renderer_info")?.UNMASKED_RENDERER_WEBGL ?? gl.RENDERER);
  gl.getExtension("WEBGL_lose_context")?.loseContext(); // a browser allows only a few at once
  return !/swiftshader|llvmpipe|software|basic render/i.test(renderer);
}

// Without a graphics card each pixel costs time; with one, more of them give sharper text.
const plotGlPixelRatio = hasGraphicsCard() ? Math.max(1.5, devicePixelRatio) : 1;

function draw() {
  drawn = frame, pose = poseAt(frame);
  element("scrub").value = frame;
  if (times) {
    const step = (times.at(-1) - times[0]) / (times.length - 1) || 1;
    const decimals = Math.min(20, Math.max(0, Math.ceil(-Math.log10(step) - 1e-6)));
    element("clock").textContent = `t = ${times[frame].toFixed(decimals)} s`;
  }
  const traces = tracesOf(pose);
  if (moveInPlace(traces)) return;
  // plotly would put the camera back to where the last drag ended, even in the middle of the next.
  if (liveScene()) layout.scene.camera = liveScene().getCamera();
  const options = { displayModeBar: false, responsive: true, plotGlPixelRatio };
  return Plotly.react(view, traces, layout, options).then(skipPicking);
}

// plotly draws each frame a second time and reads it back, to know what lies under the pointer. The
// player finds that out for itself.
function skipPicking() {
  const plot = liveScene()?.glplot;
  if (!plot) return;
  plot.gl.readPixels = () => {};
  for (const object of plot.objects) object.drawPick = () => {};
}

// Plotly.react checks and lays out the whole figure again, which takes most of a frame's time. So
// traces that are already on show get their new points directly. Tells whether that was possible.
function moveInPlace(traces) {
  const live = traces.map((_, k) => liveScene()?.traces?.[view._fullData[k].uid]);
  if (traces.some((trace, k) => trace.visible !== Boolean(live[k]?.update))) return false;
  traces.forEach(({ line, ...trace }, k) => {
    // The first is what plotly draws now, and the second what it starts from when it is resized.
    for (const data of [view._fullData[k], view.data[k]]) {
      for (const [name, values] of Object.entries(trace)) {
        if (Array.isArray(values) && name !== "colorscale") data[name] = values;
      }
      if (data.line) data.line.color = line.color;
    }
    live[k]?.update(view._fullData[k]);
  });
  return true;
}

// The place on the screen of a point, in pixels from the corner of the view; NaN behind the camera.
function projector() {
  const { view: turn, projection } = liveScene().glplot.cameraParams;
  const { clientWidth, clientHeight } = view;
  const apply = (m, v) => v.map((_, r) => m[r] * v[0] + m[4 + r] * v[1] + m[8 + r] * v[2] + m[12 + r] * v[3]);
  return (point) => {
    const [x, y, , w] = apply(projection, apply(turn, [...point, 1]));
    return w > 0 ? [((1 + x / w) * clientWidth) / 2, ((1 - y / w) * clientHeight) / 2, 0] : [NaN, NaN, 0];
  };
}

function gapToLine(start, end) {
  const along = add(end, start, -1), share = dot(add(pointer, start, -1), along) / (dot(along, along) || 1);
  return Math.hypot(...add(pointer, between(start, end, Math.max(0, Math.min(1, share))), -1));
}

function pointerInside(corners) {
  const turns = corners.map((corner, k) => {
    const [a, b] = [corner, corners[(k + 1) % 3]].map((point) => add(point, pointer, -1));
    return Math.sign(a[0] * b[1] - a[1] * b[0]);
  });
  return Math.abs(turns[0] + turns[1] + turns[2]) === 3;
}

function describeNode(node) {
  const kinds = Object.keys(clip.kinds).filter((kind) => kind !== "node" && clip.kinds[kind].includes(node));
  if (pose.touching[node]) kinds.push("touching");
  const place = add(clip.origin, add(pose.points[node], pose.travel), clip.side);
  const decimals = Math.min(20, Math.max(0, Math.ceil(3 - Math.log10(clip.side))));
  const rows = [
    `${clip.names.nodes[node]} (${kinds.join(", ") || "node"})`,
    `at ${place.map((value) => (Number(value.toFixed(decimals)) + 0).toFixed(decimals)).join(", ")} m`,
  ];
  if (pose.reactions[node] > 0) rows.push(`reaction ${number(pose.reactions[node])} N`);
  return rows.join("\n");
}

function describeMember(member) {
  const force = pose.forces[member], name = clip.names.members[member];
  const load = `${force < 0 ? "compression" : "tension"} ${number(Math.abs(force))} N`;
  const value = pose.isSlack(member) ? "\nslack" : Number.isFinite(force) ? `\n${load}` : "";
  return `${name} (${member < clip.bars ? "bar" : "string"})${value}`;
}

const describeBody = (body) => `${clip.names.bodies[body]} (body)\nmass ${number(clip.bodyMasses[body])} kg`;

// The words for the part under the pointer. A node wins over its members, and they over a face.
function pointedAt(project) {
  const places = pose.points.map(project);
  let least = REACH, words = null;
  const offer = (gap, describe, part) => {
    if (gap < least) least = gap, words = () => describe(part);
  };
  places.forEach((place, node) => offer(gapToLine(place, place), describeNode, node));
  if (words) return words();
  clip.spanOf.forEach((member, span) => {
    const path = spanPoints(pose, span).map(project);
    for (let k = 1; k < path.length; k++) offer(gapToLine(path[k - 1], path[k]), describeMember, member);
  });
  clip.edges.forEach(([a, b], edge) => offer(gapToLine(places[a], places[b]), describeBody, clip.edgeOf[edge]));
  if (words) return words();
  const face = clip.faces.findIndex((nodes) => pointerInside(nodes.map((node) => places[node])));
  return face < 0 ? "" : describeBody(clip.faceOf[face]);
}

// Each name, with the nodes in whose middle it stands.
const named = [
  ...clip.names.nodes.map((name, node) => [name, () => [node]]),
  ...clip.names.members.map((name, member) => [name, () => clip.spans[clip.spanOf.indexOf(member)]]),
  ...clip.names.bodies.map((name, body) => [name, () => clip.edges.filter((_, k) => clip.edgeOf[k] === body).flat()]),
].slice(0, MOST_NAMES).map(([name, nodes]) => [append(element("names"), "span", name), nodes()]);

function annotate() {
  const project = projector(), tip = element("tip");
  element("names").hidden = !element("labels").checked;
  for (const [label, nodes] of element("labels").checked ? named : []) {
    const [x, y] = project(nodes.reduce((sum, node) => add(sum, pose.points[node], 1 / nodes.length), [0, 0, 0]));
    Object.assign(label.style, { left: `${x + 3}px`, top: `${y - 15}px` });
    label.hidden = Number.isNaN(x);
  }
  const words = pointer ? pointedAt(project) : "";
  if (words !== tip.textContent) tip.textContent = words;
  tip.hidden = !words;
  if (words) {
    tip.style.left = `${Math.max(0, Math.min(pointer[0] + 14, view.clientWidth - tip.offsetWidth))}px`;
    tip.style.top = `${Math.min(pointer[1] + 14, view.clientHeight - tip.offsetHeight)}px`;
  }
}

// The film keeps to the clock, and leaves out frames if drawing is slow.
function tick(now) {
  if (playing) {
    elapsed = (elapsed + ((now - lastTick) / 1000) * element("speed").value) % cues.at(-1);
    frame = cues.findIndex((cue, k) => k === cues.length - 1 || elapsed < (cue + cues[k + 1]) / 2);
  }
  lastTick = now;
  if (frame !== drawn) draw();
  annotate();
  requestAnimationFrame(tick);
}

function play(wanted) {
  playing = wanted && cues.length > 1;
  elapsed = cues[frame];
  element("play").textContent = playing ? "Pause" : "Play";
}

function showKey() {
  const entries = clip.solids.filter(({ kind }) => kind !== "node").map(({ kind, colour }) => [kind, colour]);
  if (anySlack) entries.unshift(["slack", colours.slack]);
  if (clip.edges.length) entries.push(["body", colours.body]);
  if (clip.ground.length) entries.push(["ground", colours.earth_line], ["touching", colours.touch]);
  for (const [words, colour] of entries) {
    const entry = append(element("key"), "span");
    append(entry, "i").style.background = colour;
    entry.append(words);
  }
  const { push, pull } = strongest, half = (most) => (most ? [most, most / 4] : []);
  const ticks = [...half(pull), 0, ...half(-push).reverse()];
  const hues = FORCE_SCALE.slice(push ? 0 : 2, pull ? 5 : 3);
  for (const force of ticks) append(element("ticks"), "span", number(Number(force.toPrecision(3))));
  element("ticks").style.borderImage = `linear-gradient(to top, ${hues}) 1`;
  element("scale").hidden = ticks.length === 1;
}

function connectControls() {
  element("playback").hidden = cues.length === 1;
  element("hint").hidden = cues.length > 1;
  element("labels").checked = clip.labels;
  element("scrub").max = cues.length - 1;
  element("play").onclick = () => play(!playing);
  element("scrub").oninput = element("scrub").onchange = ({ target }) => {
    frame = Number(target.value);
    play(false);
  };
  document.onkeydown = ({ key, target }) => {
    if (key === " " && [document.body, element("scrub")].includes(target)) play(!playing);
  };
  view.onpointerleave = () => (pointer = null);
  view.onpointermove = ({ clientX, clientY, buttons }) => {
    const { left, top } = view.getBoundingClientRect();
    pointer = buttons ? null : [clientX - left, clientY - top, 0];
  };
}

async function start() {
  showKey();
  connectControls();
  const packed = new Blob([unpack(element("plotly").textContent, Uint8Array)]).stream();
  append(document.head, "script", await new Response(packed.pipeThrough(new DecompressionStream("gzip"))).text());
  await draw();
  if (!liveScene()?.glplot) throw new Error("this browser has no WebGL");
  requestAnimationFrame(tick);
  document.body.dataset.ready = "true";
}

start().catch((error) => {
  element("note").textContent = `The viewer could not start: ${error.message}.`;
  throw error;
});
