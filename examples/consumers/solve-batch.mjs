// Solves a vppgen batch with HiGHS, one warm solve after another: node solve-batch.mjs DIR
import fs from "node:fs";
import path from "node:path";
import readline from "node:readline";
import loadHighs from "highs";

const folder = process.argv[2];
if (!folder) throw new Error("usage: node solve-batch.mjs DIR");
const inBatch = (...parts) => path.join(folder, ...parts);
const manifest = JSON.parse(fs.readFileSync(inBatch("manifest.json"), "utf8"));
if (manifest.format_version !== 1) throw new Error("this program reads batch format 1");

// Each patch stays text until it is used, which keeps a large batch small in memory.
const patches = new Map();
let current, lines = [];
const keep = () => patches.set(current, lines.splice(0).join("\n"));
for await (const line of readline.createInterface(fs.createReadStream(inBatch("patches.csv")))) {
  const patch = line.slice(0, line.indexOf(","));
  if (patch !== current) keep();
  current = patch;
  lines.push(line.slice(patch.length + 1));
}
keep();

const highs = await loadHighs();
const bases = new Map();

function open(file) {
  const data = fs.readFileSync(inBatch(file), "utf8");
  const model = highs.createModel({ format: manifest.problem_format, data });
  model.options.set({ output_flag: false, mip_rel_gap: Number(process.env.GAP ?? 0.01) });
  return { model, fingerprint: data.match(/fingerprint (\w+)/)[1], lp: model.getLp(), last: [] };
}

function apply({ model, fingerprint, lp }, patch) {
  for (const line of patches.get(patch).split("\n")) {
    const [kind, name, text] = line.split(",");
    const value = Number(text);
    if (kind === "fingerprint") {
      if (text !== fingerprint) throw new Error(`patch ${patch} belongs to another model`);
    } else if (kind === "rhs") {
      // A row's finite sides are its right-hand side: one for ≤ and ≥, both for =.
      const row = model.getRowByName(name);
      const side = (old) => (Number.isFinite(old) ? value : old);
      model.changeRowBounds(row, side(lp.rowLower[row]), side(lp.rowUpper[row]));
    } else if (kind === "cost") {
      model.changeColCost(model.getColByName(name), value);
    } else if (["lower", "upper", "fix"].includes(kind)) {
      const column = model.getColByName(name);
      if (kind !== "upper") lp.colLower[column] = value;
      if (kind !== "lower") lp.colUpper[column] = value;
    } else {
      throw new Error(`unknown kind of patch: ${kind}`);
    }
  }
}

fs.mkdirSync(inBatch("problems"), { recursive: true });
for (const problem of manifest.problems) {
  if (!bases.has(problem.model)) bases.set(problem.model, open(problem.model));
  const base = bases.get(problem.model);
  const { model, lp } = base;
  for (const patch of problem.patches) if (!base.last.includes(patch)) apply(base, patch);
  base.last = problem.patches;
  // Bounds go in together, since a new lower one may pass the old upper one.
  model.changeColsBounds({ kind: "range", from: 0, to: lp.numCols - 1 }, lp.colLower, lp.colUpper);
  model.run();
  fs.writeFileSync(inBatch("problems", `${problem.name}.sol`), model.exportSolution());
}
console.log(`Wrote ${manifest.problems.length} solutions. Next: vppgen collect ${folder}`);
