// The searchable list, beside the issue that is chosen.

import * as data from '../lib/data.js';
import { h } from '../lib/dom.js';
import { change, number, price, trend } from '../lib/format.js';
import { t } from '../lib/language.js';
import { redraw } from '../lib/live.js';
import { isStopped, standing } from '../parts/standing.js';
import { empty, when } from '../parts/widgets.js';
import { issueView } from './issue.js';
/** @import {IssueRow} from '../lib/types.js' */

const mostRows = 200;
let search = '';
let firstShown = '';

/** Folds width, case and the two kana, as people search without minding them. @param {string} text */
function fold(text) {
  return text.normalize('NFKC').toLowerCase().replace(/[ぁ-ゖ]/g, (kana) => String.fromCharCode(kana.charCodeAt(0) + 0x60));
}

/** The arrow keys go from the search box down the list, and Enter takes the first match. @param {Event} event */
function onkeydown(event) {
  const { key, isComposing, target, currentTarget } = /** @type {KeyboardEvent} */ (event);
  const stops = [.../** @type {NodeListOf<HTMLElement>} */ (/** @type {Element} */ (currentTarget).querySelectorAll('input, li a'))];
  const at = stops.findIndex((stop) => stop === target);
  if (isComposing || at < 0) return;
  if (key === 'Enter' && at === 0) stops[1]?.click();
  if (key !== 'ArrowDown' && key !== 'ArrowUp') return;
  event.preventDefault();
  stops[at + (key === 'ArrowDown' ? 1 : -1)]?.focus();
}

/** @param {IssueRow[]} issues @param {string} chosen @param {string} filter */
function list(issues, chosen, filter) {
  const wanted = fold(search.trim());
  const found = issues.filter((i) => (filter !== 'stopped' || isStopped(i)) && (!wanted || fold(`${i.code} ${i.name}`).includes(wanted)));
  if (found.length === 0) return empty(t('該当する銘柄はありません。', 'No issue matches.'));
  const rest = number(found.length - mostRows);
  const tabStop = found.slice(0, mostRows).find((i) => i.code === chosen) ?? found[0];
  return h('ul.scroll', {},
    found.slice(0, mostRows).map((i) => h('li', {},
      h('a', { href: `#issues/${i.code}${filter && `?${filter}`}`, 'aria-current': i.code === chosen && 'true', tabindex: i === tabStop ? 0 : -1 },
        h('span', {}, h('b', {}, i.code), standing(i)), h('span.number', {}, price(i.last)),
        h('bdi.name', {}, i.name), h(`span.number.${trend(i.last, i.base_price)}`, {}, change(i.last, i.base_price).percent)))),
    found.length > mostRows && h('li.empty', {}, t(`ほか${rest}銘柄。検索で絞り込んでください。`, `${rest} more: search to find them.`)));
}

/** @param {string} code @param {string} filter */
export function issuesView(code, filter) {
  const issues = data.issues();
  if (code) firstShown = '';
  else firstShown ||= issues.value?.filter((i) => filter !== 'stopped' || isStopped(i)).sort((a, b) => b.value - a.value)[0]?.code ?? '';
  const chosen = code || firstShown;
  /** @param {Event} event */
  const oninput = (event) => {
    search = /** @type {HTMLInputElement} */ (event.target).value;
    redraw();
  };
  const tab = (/** @type {string} */ name, /** @type {string} */ label) => h('a', { href: `#issues/${code}${name && `?${name}`}`, 'aria-current': filter === name && 'true' }, label);
  const prompt = t('コード・銘柄名で検索', 'Search by code or name');
  return h('div.issues', {},
    h('section.panel.list', { onkeydown, 'aria-label': t('銘柄一覧', 'Issue list') },
      h('div.switch', {}, tab('', t('全銘柄', 'All')), tab('stopped', t('売買停止中', 'Stopped'))),
      h('input', { id: 'search', type: 'search', placeholder: prompt, 'aria-label': prompt, value: search, autocomplete: 'off', oninput }),
      when(issues, (all) => list(all, chosen, filter))),
    chosen && issueView(chosen));
}
