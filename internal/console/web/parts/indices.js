import * as data from '../lib/data.js';
import { h } from '../lib/dom.js';
import { change, nothing, price, trend } from '../lib/format.js';
import { t } from '../lib/language.js';
import { badge, panel, table, when } from './widgets.js';
/** @import {Index} from '../lib/types.js' */

/** @param {Index} index */
function move({ value, previous }) {
  const { yen, percent } = change(value, previous);
  return value ? h(`span.${trend(value, previous)}`, {}, `${yen} (${percent})`) : nothing;
}

export function indices() {
  const title = t('指数', 'Indices');
  return panel('indices', title, '', when(data.indices(), (all) => table(title, [
    [t('指数', 'Index'), (x) => [h('b', {}, x.code), ' ', h('bdi', {}, x.name)], 'clip'],
    [t('時刻', 'Time'), (x) => [x.time || nothing, x.final && badge('quiet', t('確定', 'Final'))]],
    [t('現在値', 'Value'), (x) => price(x.value, 2), 'number'],
    [t('前日比', 'Change'), move, 'number'],
    [t('始値', 'Open'), (x) => price(x.open, 2), 'number'],
    [t('高値', 'High'), (x) => price(x.high, 2), 'number'],
    [t('安値', 'Low'), (x) => price(x.low, 2), 'number'],
    [t('前日終値', 'Previous'), (x) => price(x.previous, 2), 'number.minor'],
  ], all, '')));
}
