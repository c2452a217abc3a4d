// Set-up: a job as a form, its plan, and the two ways to start it.
import { $, call, duration, element, figures, fill, fixed, launch, messages, options, position, reveal, serial, symbol, table } from "./common.js";
import { grid } from "./plot.js";

const PLANAR = ["planar"], FLAT = ["planar", "cylindrical"], ROUND = ["cylindrical", "spherical"];
// Key, label, the text of an empty box or else the choices, and the geometries that use it.
const FORM = {
  "Range and antenna": [
    ["antenna.name", "Antenna", ""],
    ["range", "Range file", ""],
    ["probe", "Probe", "WR-90, dipole or a file"],
    ["antenna.radius", "Radius of its sphere", "such as 130 mm"],
    ["antenna.aperture", "Aperture: width, height", "twice the radius", FLAT],
    ["antenna.front", "Reach towards the probe", "0 mm", PLANAR],
    ["antenna.cylinder_radius", "Radius about z", "the sphere’s", ROUND],
  ],
  Scan: [
    ["scan.geometry", "Geometry", ["planar", "cylindrical", "spherical"]],
    ["scan.frequencies", "Frequencies", "8 GHz to 12 GHz, 41"],
    ["scan.distance", "Probe distance", "such as 120 mm"],
    ["scan.valid_angle", "Valid angle", "from the span", FLAT],
    ["scan.span", "Span", "from the valid angle", FLAT],
    ["scan.centre", "Centre", "0 mm", FLAT],
    ["scan.theta_max", "Greatest θ", "180 deg", ["spherical"]],
    ["scan.layout", "Layout", ["", "full-phi", "half-phi"], ["spherical"]],
    ["scan.step", "Step", "the largest allowed"],
    ["scan.motion", "Motion", ["", "stepped", "continuous", "timed"]],
    ["scan.allow_undersampling", "Allow undersampling", ["", "false", "true"]],
  ],
  Receiver: [
    ["receiver.if_bandwidth", "IF bandwidth", "the range file’s"],
    ["receiver.power", "Power", "the range file’s"],
    ["receiver.averages", "Averages", "the range file’s"],
  ],
  "Signal watch": [
    ["watch.min_snr", "Least signal over noise", "20 dB"],
    ["watch.drift_limit", "Pause at a drift of", "1 dB"],
    ["watch.interval", "Reference point every", "as the drift needs"],
  ],
  Processing: [["processing.back_projection", "Aperture image at", "none; such as 0 mm"]],
};

const boxes = new Map();
let job = null, original = "", text = "", changes = {}, plan = null, edits = 0, timer, queue = [];

for (const [title, fields] of Object.entries(FORM)) {
  const labels = fields.map(([key, name, hint, geometries]) => {
    const input = Array.isArray(hint)
      ? element("select", {}, ...hint.map((value) => element("option", { value }, value || "default")))
      : element("input", { placeholder: hint, spellcheck: false, autocapitalize: "off" });
    input.name = input.title = key;
    input.oninput = () => { changes[key] = input.value; edited(); };
    const refusal = element("small", { id: `refusal-${key.replace(".", "-")}`, className: "refusal" });
    input.setAttribute("aria-describedby", refusal.id);
    const label = element("label", { className: "field" }, element("span", {}, name), input);
    boxes.set(key, { name, input, refusal, label, geometries });
    return [label, refusal];
  });
  $("form").append(element("fieldset", {}, element("legend", {}, title), ...labels.flat()));
}

function edited(delayMs = 300) {
  edits += 1;
  plan = null;
  $("plan").classList.add("stale");
  $("save").disabled = true;
  showButtons();
  clearTimeout(timer);
  timer = setTimeout(review, delayMs);
}

const review = serial(async () => {
  const before = edits;
  const answer = await call("review", { job, text, changes });
  if (edits !== before) return;
  ({ text, plan } = answer);
  changes = {};
  if ($("text").value !== text) $("text").value = text;
  const loose = new Set(answer.refusals);
  for (const [key, { name, input, refusal, label, geometries }] of boxes) {
    const own = answer.refusals.filter((one) => one.key === key || one.key.startsWith(`${key}.`));
    refusal.textContent = own.map((one) => one.text.replace(key, name)).join("\n");
    input.ariaInvalid = `${own.length > 0}`;
    own.forEach((one) => loose.delete(one));
    if (!answer.fields || input === document.activeElement) continue;
    input.value = answer.fields[key] ?? "";
    label.hidden = !(input.value || own.length || (geometries?.includes(answer.fields["scan.geometry"]) ?? true));
  }
  const marked = loose.size < answer.refusals.length ? ["The job is refused. See the marked fields."] : [];
  messages($("refusals"), [...marked, ...[...loose].map((one) => one.text)].map((one) => ["error", one]));
  $("plan").classList.remove("stale");
  $("save").disabled = false;
  $("planned").hidden = !plan;
  if (plan) showPlan();
  showButtons();
});

function showPlan() {
  const axes = Object.entries(plan.axes).map(([key, axis]) => ({ key, ...axis }));
  const margin = (key) => 100 * (1 - plan.steps[key] / plan.step_limits[key]);
  figures($("plan-figures"), [
    ["Duration", duration(plan.duration_s)],
    ["Grid", `${axes.map((axis) => axis.count).join(" × ")} × 2`],
    ["Frequencies", `${plan.frequencies}`],
    ["Sampling margin", `${fixed(Math.min(...axes.map(({ key }) => margin(key))), 1)} %`],
    ["File", `${fixed(plan.file_size_bytes / 1e6, 1)} MB`],
  ]);
  table($("sampling"), [
    ["Axis", "From", "To", "Points", "Step", "Largest step", "Margin"],
    ...axes.map(({ key, start, stop, count }) => {
      const [name, unit] = key.split("_");
      const steps = [plan.steps[key], plan.step_limits[key]].map((step) => position(step, unit));
      return [symbol(name), position(start, unit, 1), position(stop, unit, 1), count, ...steps, `${fixed(margin(key), 1)} %`];
    }),
  ]);
  const facts = [
    ["Range", plan.range],
    ["Motion", `${plan.motion} along ${symbol(plan.fast_axis.split("_")[0])}, ${plan.points} points`],
    ["Valid region", plan.valid_region],
    ["Error forecast", plan.forecast.summary],
  ];
  fill($("plan-facts"), facts.flat(), (one, index) => element(index % 2 ? "dd" : "dt", {}, one));
  messages($("plan-warnings"), plan.warnings.map((one) => ["warning", one]));
  grid($("grid"), axes);
}

function showButtons() {
  $("edited").hidden = text === original;
  $("job").disabled = $("example").disabled = text !== original;
  $("enqueue").disabled = !plan;
  $("start-dry").disabled = $("start-real").disabled = !plan;
  $("unqueue").hidden = !queue.length;
  $("queued").textContent = queue.length ? `These will start, in turn: ${queue.join(", ")}` : "Starting or queueing saves the job.";
  $("real-hint").textContent = `Moves ${(!queue.length && plan?.range) || "the range"}.`;
}

async function listJobs(wanted) {
  const { jobs } = await call("job_list");
  options($("job"), jobs.map((name) => [name, name]), wanted);
  $("no-job").hidden = jobs.length > 0;
  reveal(".needs-job", jobs.length > 0);
  $("save").disabled ||= !jobs.length;
}

async function open() {
  const name = $("job").value;
  if (!name) return;
  original = text = (await call("open_job", { job: name })).text;
  adopt(name);
  changes = {};
  edited(0);
}

function adopt(name) {
  job = sessionStorage.job = name;
  $("file-name").value = name.split("/").at(-1);
}

async function save() {
  const saved = text;
  adopt((await call("save", { job, original, text: saved, name: $("file-name").value.trim() })).job);
  original = saved;
  showButtons();
  await listJobs(job);
}

async function start(dry_run) {
  const inert = (value) => (document.querySelector(".starts").inert = value);
  inert(true);
  try {
    await save();
    const jobs = queue.length ? queue : [job];
    if (await launch("start", { queue: jobs, dry_run }, jobs.join(", "))) queue = [];
    showButtons();
  } finally { inert(false); }
}

$("job").onchange = $("revert").onclick = open;
$("text").oninput = () => { text = $("text").value; changes = {}; edited(); };
$("save").onclick = save;
$("start-dry").onclick = () => start(true);
$("start-real").onclick = () => start(false);
$("enqueue").onclick = async () => { await save(); queue.push(job); showButtons(); };
$("unqueue").onclick = () => { queue = []; showButtons(); };
$("example").onchange = async () => {
  const example = $("example").value;
  $("example").value = "";
  await listJobs((await call("add_example", { example })).job);
  await open();
};
addEventListener("beforeunload", (event) => { if (text !== original) event.preventDefault(); });
showButtons();

export async function enter() {
  await listJobs(job ?? sessionStorage.job);
  if (text === original) await open();
}

export function update(state) {
  $("folder").textContent = `in ${state.folder}`;
}
