// Timing in interleaved rounds, and the rows of the report.
'use strict';

const assert = require('node:assert/strict');

function pass(keys, run) {
  let answers = 0;
  for (const key of keys) if (run(key)) answers++;
  return answers;
}

async function awaitedPass(keys, run) {
  let answers = 0;
  for (const key of keys) if (await run(key)) answers++;
  return answers;
}

async function timeCalls(ms, keys, { run, isAwaited }) {
  const began = performance.now();
  let calls = 0;
  do {
    assert.equal(isAwaited ? await awaitedPass(keys, run) : pass(keys, run), keys.length);
    calls += keys.length;
  } while (performance.now() - began < ms);
  return ((performance.now() - began) * 1e6) / calls;
}

/** The median of what `time` gives for each name. The first round only warms up. */
async function inRounds(rounds, names, time) {
  const times = Object.fromEntries(names.map((name) => [name, []]));
  for (let round = 0; round <= rounds; round++) {
    for (const name of names) times[name].push(await time(name));
  }
  const median = (all) => all.slice(1).sort((a, b) => a - b)[rounds >> 1];
  return Object.fromEntries(names.map((name) => [name, median(times[name])]));
}

/** Nanoseconds a call, for each case. Every call has to give an answer. */
function measure({ rounds, ms }, keys, cases) {
  return inRounds(rounds, Object.keys(cases), (name) => timeCalls(ms, keys, cases[name]));
}

function printColumns(what, ours, peer, theirs, ratio, target, result) {
  const left = `  ${what.padEnd(33)}${ours.padStart(12)}  ${peer.padEnd(10)}${theirs.padStart(12)}`;
  console.log(`${left}${ratio.padStart(10)}  ${target.padEnd(12)}${result}`);
}

function printHeading(heading) {
  console.log(`\n${heading}`);
  printColumns('', 'Larder', 'peer', '', 'ratio', 'target', 'result');
}

function printRow(what, ourNs, peer, theirNs, target) {
  const time = (ns) => (ns < 1000 ? `${ns.toFixed(1)} ns` : `${(ns / 1000).toFixed(2)} us`);
  const ratio = theirNs / ourNs;
  const verdict = target ? [`>= ${target}x`, ratio >= target ? 'met' : 'NOT MET'] : ['-', '-'];
  printColumns(what, time(ourNs), peer, time(theirNs), `${ratio.toFixed(2)}x`, ...verdict);
}

module.exports = { inRounds, measure, printHeading, printRow };
