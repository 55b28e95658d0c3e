import { h, svg } from '../lib/dom.js';
import { realTime } from '../lib/format.js';
import { t } from '../lib/language.js';
import { failureName } from '../lib/words.js';
/** @import {Failure} from '../lib/api.js' */
/** @import {Attributes, Child} from '../lib/dom.js' */
/** @import {Live} from '../lib/live.js' */
/** @import {Tone} from '../lib/types.js' */

/** @param {string} name its class @param {Child} title @param {Child} aside beside the title @param {Child[]} body */
export function panel(name, title, aside, ...body) {
  return h(`section.panel.${name}`, {}, h('header', {}, h('h2', {}, title), h('div.aside', {}, aside)), ...body);
}

/** @param {Tone} tone @param {string} text */
export const badge = (tone, text) => h(`span.badge.${tone}`, {}, text);

/** @param {string} text */
export const empty = (text) => h('p.empty', {}, text);

/** @param {string} label @param {() => void} onclick @param {string} look its classes @param {Attributes} attributes */
export const button = (label, onclick, look = '', attributes = {}) => h(`button.${look}`, { type: 'button', onclick, ...attributes }, label);

/** @param {string} label @param {Child} control @param {string} [hint] */
export const field = (label, control, hint) => h('label.field', {}, h('span', {}, label), control, hint && h('small', {}, hint));

/** For an input of a time of day. The browser's own may show AM and PM, which no exchange uses. */
export const timeOfDay = { placeholder: 'HH:MM', pattern: '[0-9０-９]{1,2}([:：][0-9０-９]{2}){1,2}', size: 8, autocomplete: 'off' };

/** @param {([string, Child]|false|'')[]} pairs */
export const facts = (pairs) => h('dl.facts', {}, pairs.map((pair) => pair && h('div', {}, h('dt', {}, pair[0]), h('dd', {}, pair[1]))));

/** The exchange's own words are English in either language. @param {string} text */
export const verbatim = (text) => text && h('span.verbatim', { lang: 'en' }, text);

/** @param {Failure|undefined} failure */
export function complaint(failure) {
  return h('p.complaint', { role: 'alert' }, failure && [failureName(failure.code), verbatim(failure.message)]);
}

/** A bar that is a share full, perhaps with a mark. @param {number} share @param {string} look @param {number} [mark] */
export function bar(share, look, mark) {
  const percent = (/** @type {number} */ part) => `${(100 * Math.min(part || 0, 1)).toFixed(1)}%`;
  return svg('svg', { class: `bar ${look}`, 'aria-hidden': 'true' },
    svg('rect', { width: percent(share), height: '100%' }),
    mark !== undefined && svg('line', { x1: percent(mark), x2: percent(mark), y1: -4, y2: '140%' }));
}

/**
 * @template Row
 * @param {string} name for those who cannot see it
 * @param {[title: string, cell: (row: Row) => Child, look?: string][]} columns
 * @param {Row[]} rows @param {string} ifEmpty
 */
export function table(name, columns, rows, ifEmpty) {
  if (rows.length === 0) return empty(ifEmpty);
  return h('div.scroll', { tabindex: 0, role: 'group', 'aria-label': name }, h('table', {},
    h('thead', {}, h('tr', {}, columns.map(([title, , look = '']) => h(`th.${look}`, { scope: 'col' }, title)))),
    h('tbody', {}, rows.map((row) => h('tr', {}, columns.map(([, cell, look = '']) => h(`td.${look}`, {}, cell(row))))))));
}

/**
 * Shows a value once it has come, and says so if it is no longer fresh.
 * @template T
 * @param {Live<T>} source @param {(value: T) => Child} show
 */
export function when(source, show) {
  if (source.value === undefined) return source.failure ? complaint(source.failure) : empty(t('読込み中…', 'Loading…'));
  const age = t(`${realTime(source.at)} 時点`, `As of ${realTime(source.at)}`);
  return h('div.live', { 'data-stale': source.stale && age }, show(source.value));
}
