// Range: positions, jog, home, and a live signal level for alignment.
import { $, call, confirmed, element, figures, fixed, frequency, messages, numbered, options, position, serial, symbol, table } from "./common.js";
import { lines } from "./plot.js";

const HISTORY_S = 30;
let range = null, rows = [], live = false, history = [], refusal = "", scanning = null, departures = 0;

async function use(action, axis = "", amount = "") {
  const before = departures;
  refusal = "";
  await call("use_range", { job: range.job, action, axis, amount }).catch((error) => (refusal = error.message));
  if (action === "live") live = true;
  if (departures !== before) leave();
  await refresh();
}

function axisRow(axis) {
  const { name, unit } = axis, typed = unit === "m" ? "mm" : "deg";
  const button = (text, ariaLabel, onclick) => element("button", { ariaLabel, onclick }, text);
  const step = element("input", { value: unit === "m" ? "10 mm" : "5 deg", ariaLabel: `Step of ${name}` });
  const target = element("input", { placeholder: `0 ${typed}`, ariaLabel: `Target of ${name}` });
  const size = () => step.value.trim().replace(/^[-+−]/, "");
  const reading = element("output", { ariaLabel: `Position of ${name}` }), mark = element("i"), homed = element("span");
  const limits = [axis.min, axis.max].map((limit) => element("span", {}, position(limit, unit, 0)));
  const home = button("Home", `Home ${name}`, async () => {
    const text = "The search may cross the whole travel, and some controllers home all their axes together.";
    if (await confirmed([range], `Home ${name}`, text)) use("home", name);
  });
  home.hidden = !axis.can_home;
  const controls = axis.manual ? [element("span", { className: "dim" }, "Turned by hand")] : [
    element("span", { className: "row" }, button("−", `Lower ${name}`, () => use("by", name, `-${size()}`)), step, button("+", `Raise ${name}`, () => use("by", name, size()))),
    element("span", { className: "row" }, target, button("Go to", `Send ${name}`, () => use("to", name, target.value))),
    home,
  ];
  const travel = element("div", { className: "travel" }, element("div", { className: "track" }, mark), element("div", {}, limits[0], homed, limits[1]));
  return { axis, reading, mark, homed, node: element("div", { className: "axis" }, element("b", {}, symbol(name)), reading, travel, ...controls) };
}

const refresh = serial(async () => {
  if (!range) return;
  const answer = await call("bench").catch(() => ({}));
  if (!range) return;
  const bench = answer.job === range.job ? answer : {};
  const pose = (bench.held ? bench.pose : scanning?.pose ?? bench.pose) ?? {};
  for (const { axis, reading, mark, homed } of rows) {
    const at = pose[axis.name], state = bench.homed?.[axis.name];
    reading.textContent = at === undefined ? "–" : position(at, axis.unit);
    reading.className = bench.held || scanning ? "" : "dim";
    mark.hidden = at === undefined;
    mark.style.left = `${Math.min(100, Math.max(0, (100 * (at - axis.min)) / (axis.max - axis.min)))}%`;
    homed.textContent = { true: "referenced", false: "not homed: home it" }[state] ?? "";
    homed.className = state ? "" : "warning";
  }
  for (const button of [$("read"), ...$("axes").querySelectorAll("button")]) button.disabled = Boolean(bench.doing);
  live = Boolean(bench.live);
  $("live").textContent = live ? "End, RF off" : "Go live, RF on";
  $("live").className = live ? "real" : "";
  const idle = Object.keys(pose).length ? "Not connected. Positions are as last read." : "Not connected.";
  $("range-held").textContent = bench.held ? `Connected: ${bench.doing ?? "live"}.` : scanning ? `Positions are those of the scan ${scanning.run}.` : idle;
  messages($("range-message"), [refusal, ...(bench.messages ?? [])].filter(Boolean).map((text) => ["error", text]));
  showSignal(bench.signal);
});

function showSignal(signal) {
  const index = +$("live-frequency").value;
  if (signal && signal.time_s !== history.at(-1)?.time_s) history.push({ time_s: signal.time_s, levels: signal.level_db.map((one) => one[index]) });
  const now = history.at(-1)?.time_s;
  history = history.filter((one) => now - one.time_s <= HISTORY_S);
  const levels = (port) => history.map((one) => one.levels[port]);
  figures($("levels"), signal?.parameters.flatMap((name, port) => [
    [name, `${fixed(signal.level_db[port][index], 2)} dB`],
    ["Phase", `${fixed(signal.phase_deg[port][index], 1)}°`],
    [`Highest in ${HISTORY_S} s`, `${fixed(Math.max(...levels(port)), 2)} dB`],
  ]) ?? [["Level", "–"]]);
  const series = (history[0]?.levels ?? []).map((_, port) => ({ x: history.map((one) => one.time_s - now), y: levels(port), colour: port }));
  lines($("level-plot"), { title: "Level, dB", x: { label: "Time, s", limits: [-HISTORY_S, 0] }, leastSpan: 1, series, empty: "Not live" });
}

async function open() {
  leave();
  range = null;
  $("read").disabled = $("live").disabled = true;
  $("axes").replaceChildren();
  const job = $("range-job").value;
  $("range-name").textContent = refusal = "";
  const found = job && (await call("open_range", { job }).catch((error) => void (refusal = error.message)));
  if (job !== $("range-job").value) return;
  $("read").disabled = $("live").disabled = !found;
  if (!found) return messages($("range-message"), [["error", refusal || "Add a job on the Set-up page first."]]);
  range = { ...found, job };
  rows = range.axes.map(axisRow);
  history = [];
  $("axes").replaceChildren(...rows.map((row) => row.node));
  $("range-name").textContent = range.name + (range.simulated ? " (simulators)" : "");
  options($("live-frequency"), numbered(range.frequency_hz, frequency));
  table($("instruments"), [["Name", "Driver", "Address"], ...range.instruments]);
  await refresh();
}

$("range-job").onchange = open;
$("read").onclick = () => use("read");
$("live").onclick = () => (live ? call("end_live") : use("live"));
$("live-frequency").onchange = () => (history = []);

export async function enter() {
  options($("range-job"), (await call("job_list")).jobs.map((name) => [name, name]), sessionStorage.job);
  await open();
}

export function leave() {
  departures += 1;
  if (live) call("end_live");
  live = false;
}

export function update({ runs }) {
  scanning = runs.find((run) => run.state === "running" && run.dry_run === false && run.range === range?.name);
  refresh();
}
