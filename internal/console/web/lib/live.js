// A page is a function of what it reads with live(). Whatever its last drawing read is kept fresh, and nothing else.

import { asFailure } from './api.js';
/** @import {Failure} from './api.js' */

const slowAfterMs = 3000;

/**
 * @template T
 * @typedef {object} Live
 * @property {T|undefined} value the latest that came, which stays after a failure
 * @property {Failure|undefined} failure of the latest attempt
 * @property {boolean} stale the latest attempt has failed, or is overdue
 * @property {number} at when the value came
 */

/** @typedef {Live<unknown> & {wanted: boolean, again: () => void}} Source */

/** @type {Map<string, Source>} */
const sources = new Map();
let draw = () => {};
let drawing = false;

export function redraw() {
  if (drawing) return;
  drawing = true;
  setTimeout(() => {
    drawing = false;
    for (const source of sources.values()) source.wanted = false;
    draw();
    for (const [key, source] of sources) if (!source.wanted) sources.delete(key);
  });
}

/** @param {() => void} page */
export function start(page) {
  draw = page;
  redraw();
}

/** Asks for everything now, as after an action. */
export function refresh() {
  for (const source of sources.values()) source.again();
  redraw();
}

/**
 * @template T
 * @param {string} key @param {number} everyMs @param {(before: T|undefined) => Promise<T>} load
 * @returns {Live<T>}
 */
export function live(key, everyMs, load) {
  let source = sources.get(key);
  if (!source) {
    source = { value: undefined, failure: undefined, stale: false, at: 0, wanted: true, again() {} };
    sources.set(key, source);
    void follow(key, /** @type {Source & Live<T>} */ (source), everyMs, load);
  }
  source.wanted = true;
  return /** @type {Live<T>} */ (source);
}

/**
 * @template T
 * @param {string} key @param {Source & Live<T>} source @param {number} everyMs @param {(before: T|undefined) => Promise<T>} load
 */
async function follow(key, source, everyMs, load) {
  while (sources.get(key) === source) {
    const hurried = new Promise((resolve) => { source.again = () => resolve(undefined); });
    const overdue = setTimeout(() => { source.stale = true; redraw(); }, slowAfterMs);
    try {
      Object.assign(source, { value: await load(source.value), failure: undefined, stale: false, at: Date.now() });
    } catch (thrown) {
      Object.assign(source, { failure: asFailure(thrown), stale: true });
    }
    clearTimeout(overdue);
    redraw();
    await Promise.race([hurried, new Promise((resolve) => setTimeout(resolve, source.failure ? 2000 : everyMs))]);
  }
}
