// Results: a finished run's figures, cuts, maps and budget, with another run's cuts laid over.
import { $, call, element, figures, fill, fixed, frequency, messages, options, reveal, runLabel, serial, table } from "./common.js";
import { PHASE, heatMap, levelScale, lines } from "./plot.js";
import { solid } from "./solid.js";

let wanted = null, about = null, pattern = null, other = null;

const load = serial(async () => {
  const run = $("result-run").value, overlay = $("overlay").value;
  $("results").classList.add("stale");
  if (about?.run !== run) {
    about = { ...(await call("results", { run })), run };
    options($("result-frequency"), about.frequency_hz.map((hz) => [hz, frequency(hz)]));
    options($("result-state"), about.states.map((name) => [name, name]));
    $("result-state").hidden = !about.states.length;
  }
  const at = { frequency_hz: +$("result-frequency").value, state: $("result-state").value || null };
  pattern = await call("pattern", { run, ...at });
  other = overlay ? await call("pattern", { run: overlay, ...at }) : null;
  showFacts();
  showBudget();
  draw();
  $("results").classList.remove("stale");
});

function showFacts() {
  const { result, budget, intervals } = pattern;
  const missing = intervals.length && budget.not_assessed.length ? `, without ${budget.not_assessed.length} of its terms` : "";
  const byCut = (label, cuts, show) => Object.entries(cuts ?? {}).map(([cut, one]) => [`${label}, ${cut}`, one == null ? null : show(one), `${label}, ${cut}`]);
  const level = (value, unit, digits) => (value == null ? null : `${fixed(value, digits)} ${unit}`);
  const { fit, peak_sidelobe: lobe } = result;
  const withInterval = ([label, value, title]) => {
    const spread = intervals.find((row) => row[0] === title)?.[2];
    return spread ? [`${label}, at 95 %${missing}`, `${value} ${spread}`] : [label, value];
  };
  figures($("result-figures"), [
    ["Gain", level(result.gain_dbi, "dBi", 2), "Realized gain"],
    ["Directivity", level(result.directivity_dbi, "dBi", 2), "Directivity"],
    ["Peak θ, φ", `${fixed(result.peak_theta_deg, 2)}°, ${fixed(result.peak_phi_deg, 1)}°`, "Pointing"],
    ...byCut("Beamwidth", result.beamwidth_deg, (width) => `${fixed(width, 2)}°`),
    ...(lobe
      ? [[`Peak sidelobe, at θ ${fixed(lobe.theta_deg, 1)}°, φ ${fixed(lobe.phi_deg, 1)}°`, level(lobe.level_db, "dB", 1), "Peak sidelobe"]]
      : byCut("Sidelobe", result.highest_sidelobe, (one) => level(one.level_db, "dB", 1))),
    ["Cross-polar", level(result.cross_polar_db, "dB", 1), "Cross-polar"],
    ...(fit ? [
      [`Fit residual, ${fit.unknowns} unknowns`, level(fit.residual_db, "dB", 1) + (fit.converged ? "" : ", not converged")],
      [`Error at ${fit.check_points} check points`, level(fit.check_error_db, "dB", 1)],
      ["Directions supported", `${fixed(100 * fit.supported_share, 0)} %`],
    ] : []),
  ].filter(([, value]) => value).map(withInterval));
  fill($("marks"), about.marks, (mark) => element("span", { className: `tag ${mark === "simulated" ? "dry" : "real"}` }, mark));
  $("about").textContent = `${about.geometry}, probe ${about.probe}. Valid region: ${about.valid_region}`;
  messages($("result-warnings"), about.warnings.map((text) => ["warning", text]));
  fill($("downloads"), about.files.map((name) => [about.run, name]), ([run, name]) => {
    const href = `files/${name}?run=${encodeURIComponent(run)}`;
    return name === "report.html"
      ? element("a", { href, target: "_blank", className: "button" }, "Open the report")
      : element("a", { href, download: name }, name);
  });
}

function showBudget() {
  const { budget } = pattern;
  $("budget-note").textContent = budget ? `At ${frequency(budget.frequency_hz)}: standard uncertainties in dB, largest first. The totals leave out what is not assessed.` : "This run has none.";
  const names = budget ? ["gain", "directivity", "sidelobe"].filter((name) => budget[name]) : [];
  table($("budget"), budget ? [
    ["Term", "Source", ...names.map((name) => name[0].toUpperCase() + name.slice(1)), "Note"],
    ...budget.terms.map((term) => [term.title, term.applies ? term.source : "does not apply", ...names.map((name) => fixed(term[`${name}_db`], 3)), term.note]),
    ["Combined", "", ...names.map((name) => (budget[name].withheld ? "withheld" : fixed(budget[name].standard_db, 3))), budget.example_tolerances?.length ? "example tolerances" : ""],
  ] : []);
}

function draw() {
  if (!pattern) return;
  const part = +$("polarisation").value, floor = +$("floor").value, scale = levelScale(floor, 0);
  const name = $("polarisation").selectedOptions[0].text;
  const match = (cut) => other?.cuts.find((one) => one.title === cut.title && one.label === cut.label);
  const overlaid = !other ? "" : pattern.cuts.some(match)
    ? ` The overlay is at ${other.label}, about its own peak, where valid; its co-polar is ${other.polarisation}.`
    : " The overlay’s cuts lie in other planes, and are not shown.";
  $("cut-note").textContent = `Co-polar is ${pattern.polarisation}. Shaded directions are outside the valid region.${overlaid}`;
  pattern.cuts.forEach((cut, index) => {
    const series = [0, 1].map((one) => ({ name: one ? "Cross" : "Co", x: cut.angle_deg, y: cut.level_db[one], colour: one }));
    const twin = match(cut);
    if (twin) series.push({ name: `Overlay ${part ? "cross" : "co"}`, x: twin.angle_deg, y: twin.level_db[part].map((y, n) => (twin.valid[n] ? y : null)), colour: 2, dashed: true });
    const limits = [cut.angle_deg[0], cut.angle_deg.at(-1)];
    lines($("cuts").children[index], { title: `${cut.title}, dB`, x: { label: cut.label, limits, angle: true }, limits: [floor, 3], series, valid: cut.valid });
  });
  heatMap($("pattern-map"), { title: `${name}, dB from the co-polar peak`, axes: pattern.map.axes, values: pattern.map.level_db[part], scale });
  solid($("solid"), { title: `${name}, radius in dB above ${fixed(floor, 0)}`, axes: pattern.sphere.axes, values: pattern.sphere.level_db[part], scale });
  const { aperture } = pattern;
  $("aperture").hidden = !aperture;
  $("aperture-note").textContent = aperture ? `The far field projected back to the antenna: its ${aperture.component} component.` : "This run has no image. Ask for one under Processing on the Set-up page.";
  if (!aperture) return;
  heatMap($("aperture").children[0], { title: "Amplitude, dB", axes: aperture.axes, values: aperture.level_db, scale: levelScale(-40, 0) });
  const strong = aperture.phase_deg.map((row, i) => row.map((phase, j) => (aperture.level_db[i][j] > -30 ? phase : null)));
  heatMap($("aperture").children[1], { title: "Phase, deg, where above −30 dB", axes: aperture.axes, values: strong, scale: PHASE });
}

let asked = null;
export function update({ runs }) {
  const finished = runs.filter((run) => run.state === "complete" && !run.runs && !run.is_cut).map((run) => [run.run, runLabel(run)]);
  $("no-results").hidden = finished.length > 0;
  reveal(".needs-results", finished.length > 0);
  options($("result-run"), finished, wanted ?? $("result-run").value);
  options($("overlay"), [["", "none"], ...finished]);
  if (finished.length && asked !== $("result-run").value) load();
  asked = $("result-run").value;
}

export function enter(name) {
  wanted = name;
}

$("result-run").onchange = () => (location.hash = `results/${encodeURIComponent($("result-run").value)}`);
$("overlay").onchange = $("result-frequency").onchange = $("result-state").onchange = load;
$("polarisation").onchange = $("floor").onchange = draw;
