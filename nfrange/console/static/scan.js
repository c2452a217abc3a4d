// Scan: a run as it fills in, and the queue that it belongs to.
import { $, call, duration, figures, fixed, frequency, kindOf, launch, messages, numbered, options, position, reveal, runLabel, serial, symbol, table } from "./common.js";
import { PHASE, heatMap, levelScale, lines } from "./plot.js";

const UNITS = { x: "m", y: "m", z: "m" };
let wanted = null, run = null, owner = null, drawn = "", restUntil = 0;

const draw = serial(async () => {
  const asked = { run: run.run, frequency: +$("scan-frequency").value, state: +$("scan-state").value };
  const key = JSON.stringify([asked, run.points_done, run.changed_s]);
  if (key === drawn) return;
  const began = performance.now();
  const scan = await call("scan", asked).catch((error) => ({ log: [], warnings: [error.message] }));
  if (asked.run !== run.run) return;
  drawn = key;
  // A large file is read less often, so that watching takes little from the scan's computer.
  restUntil = performance.now() + 2 * (performance.now() - began);
  options($("scan-frequency"), numbered(scan.frequency_hz ?? [], frequency));
  options($("scan-state"), numbered(scan.states ?? []));
  for (const id of ["scan-frequency", "scan-state"]) $(id).hidden = !$(id).length;
  const top = Math.ceil(scan.peak_db ?? 0);
  const rotations = scan.rotations ?? (scan.chi_deg ?? [0, 90]).map((chi) => `χ = ${chi}°`);
  [...$("maps").children].forEach((figure, index) => {
    const chi = index % 2, phase = index > 1;
    figure.hidden = chi >= rotations.length;
    heatMap(figure, {
      title: `${phase ? "Phase, deg" : "Amplitude, dB"}, ${rotations[chi]}`,
      axes: scan.axes,
      values: scan.maps?.[phase ? "phase_deg" : "level_db"][chi],
      scale: phase ? PHASE : levelScale(top - 60, top),
    });
  });
  const minutes = scan.drift?.time_s.map((seconds) => seconds / 60);
  for (const [id, title, name, leastSpan] of [["drift-level", "Amplitude, dB", "amplitude_db", 0.1], ["drift-phase", "Phase, deg", "phase_deg", 1]]) {
    const series = scan.drift ? [{ x: minutes, y: scan.drift[name], dots: true }] : [];
    lines($(id), { title, x: { label: "Range time, min" }, leastSpan, series, empty: "No reading yet" });
  }
  const logged = scan.log.filter(([, level]) => level !== "INFO").reverse();
  const warnings = [
    ...logged.map(([time, level, text]) => [level.toLowerCase(), `${time} ${text}`]),
    ...(scan.warnings ?? []).filter((text) => !logged.some((line) => line[2] === text)).map((text) => ["warning", text]),
  ];
  messages($("warnings"), warnings.length ? warnings : [["dim", "None"]]);
  messages($("log"), scan.log.map(([time, , text]) => ["", `${time} ${text}`]).reverse());
});

// A queue stands for whichever of its runs is being measured, or else the last that began.
function choose(runs, chosen) {
  const queue = runs.find((one) => one === chosen ? one.runs : one.runs?.some(({ name }) => inside(one, name) === chosen.run));
  owner = queue ?? chosen;
  run = chosen;
  if (chosen !== queue) return;
  const begun = queue.runs.map(({ name }) => runs.find((one) => one.run === inside(queue, name))).filter(Boolean);
  run = begun.findLast((one) => one.state === "running") ?? begun.at(-1) ?? queue;
}

// Within a running queue, a run that nothing is working on is waiting its turn.
const waiting = (one) => (one.points && one.points_done === one.points ? "measured" : "waiting");
const stateOf = (one) => one.phase ?? (one.state === "interrupted" && owner.state === "running" ? waiting(one) : one.state);

const inside = (queue, name) => (queue.run === "." ? name : `${queue.run}/${name}`);

export function update({ runs }) {
  const awaited = wanted && !runs.some((one) => one.run === wanted);
  $("no-scan").hidden = runs.length > 0;
  reveal(".needs-run", runs.length > 0);
  if (!runs.length) return;
  const active = runs.filter((one) => one.state === "running");
  const usual = active.find((one) => one.runs) ?? active[0] ?? runs[0];
  const sorted = runs.toSorted((a, b) => b.run.localeCompare(a.run));
  options($("scan-run"), sorted.map((one) => [one.run, runLabel(one)]), wanted && !awaited ? wanted : usual.run);
  choose(runs, runs.find((one) => one.run === $("scan-run").value));

  const running = run.state === "running";
  [$("scan-kind").className, $("scan-kind").textContent] = kindOf(run);
  $("pause").hidden = $("continue").hidden = !running;
  $("pause").disabled = run.phase !== "scanning";
  $("continue").disabled = run.phase !== "paused";
  $("resume").hidden = !(owner.state === "interrupted" && owner.resumable);
  $("recovery").hidden = $("resume").hidden || owner.dry_run;
  $("to-results").hidden = run.state !== "complete" || Boolean(run.runs || run.is_cut);
  $("to-results").href = `#results/${encodeURIComponent(run.run)}`;
  Object.assign($("progress"), { max: run.points || 1, value: run.points_done });
  const timed = ["scanning", "paused"].includes(run.phase) && run.remaining_s != null;
  figures($("scan-figures"), [
    ["State", stateOf(run)],
    ["Points", `${run.points_done} of ${run.points}`],
    ...(run.points_suspect ? [["To measure again", `${run.points_suspect}`]] : []),
    ["Done", `${fixed(Math.floor((100 * run.points_done) / (run.points || 1)), 0)} %`],
    ...(timed ? [[run.dry_run ? "Simulated time left" : "Time left", duration(run.remaining_s)]] : []),
    ...(running ? Object.entries(run.pose).map(([name, at]) => [symbol(name), position(at, UNITS[name], 1)]) : []),
  ]);
  messages($("scan-message"), [...new Set([run.message, owner.message])].filter(Boolean).map((text) => ["warning", text]));
  $("queue-panel").hidden = !owner.runs;
  table($("queue"), [["Run", "State", "Points"], ...(owner.runs ?? []).map((one) => [one.name, stateOf(one), one.points ? `${one.points_done} of ${one.points}` : "–"])]);
  if (!running || performance.now() > restUntil) draw();
}

export function enter(name) {
  wanted = name;
  restUntil = 0;
}

$("scan-run").onchange = () => (location.hash = `scan/${encodeURIComponent($("scan-run").value)}`);
$("scan-frequency").onchange = $("scan-state").onchange = draw;
for (const command of ["pause", "continue"]) $(command).onclick = () => call("command", { run: run.run, command });
$("resume").onclick = async () => {
  await launch("resume", { run: owner.run, recovery: $("recovery").value || null });
  $("recovery").value = "";
};
