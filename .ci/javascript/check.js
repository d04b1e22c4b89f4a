// Lints and type-checks every JavaScript file in the project but those in unchecked.txt, and then runs the unit tests.
// With --write it first corrects the layout of those files.

import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { join, relative } from "node:path";
import { fileURLToPath } from "node:url";
import ts from "typescript";

const HERE = fileURLToPath(new URL(".", import.meta.url));
const ROOT = join(HERE, "../..");
const NOT_OURS = /^(\.git|\.venv|node_modules|dist|quietward-data|\..*_cache)$/;

/** @type {ts.CompilerOptions} */
const OPTIONS = {
  allowJs: true,
  checkJs: true,
  strict: true,
  noEmit: true,
  target: ts.ScriptTarget.ES2023,
  module: ts.ModuleKind.NodeNext,
  types: ["node"],
  typeRoots: [join(HERE, "node_modules/@types")],
};

/**
 * @param {string} folder
 * @returns {string[]}
 */
function javascriptIn(folder) {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) return NOT_OURS.test(entry.name) ? [] : javascriptIn(path);
    return /\.[cm]?js$/.test(entry.name) ? [path] : [];
  });
}

/**
 * The files that these import give their types, but faults in those are not reported.
 * @param {string[]} files
 */
function typesAgree(files) {
  const program = ts.createProgram(files, OPTIONS);
  const faults = files.flatMap((file) => ts.getPreEmitDiagnostics(program, program.getSourceFile(file)));
  const host = { getCanonicalFileName: String, getCurrentDirectory: () => ROOT, getNewLine: () => "\n" };
  console.log(ts.formatDiagnostics(faults, host) || `The types of ${files.length} files agree.`);
  return faults.length === 0;
}

/** @param {string[]} parameters */
function nodeSucceeds(...parameters) {
  return spawnSync(process.execPath, parameters, { cwd: HERE, stdio: "inherit" }).status === 0;
}

const unchecked = readFileSync(join(HERE, "unchecked.txt"), "utf8").split("\n");
const files = javascriptIn(ROOT).filter((path) => !unchecked.includes(relative(ROOT, path)));
const biome = [join(HERE, "node_modules/@biomejs/biome/bin/biome"), "check"];
const passed = [
  nodeSucceeds(...biome, "--error-on-warnings", ...process.argv.slice(2), ...files),
  typesAgree(files),
  nodeSucceeds("--test", ...files.filter((path) => /\.test\.[cm]?js$/.test(path))),
];
process.exitCode = passed.every(Boolean) ? 0 : 1;
