// Charts are drawn in percentages, so they fit any box without measuring it.

import { h, svg } from '../lib/dom.js';
import { minuteOfDay, nothing, number, price } from '../lib/format.js';
import { t } from '../lib/language.js';
/** @import {Child} from '../lib/dom.js' */
/** @import {Minute, Sample} from '../lib/types.js' */

/** @typedef {{at: number, label: string}} Tick a place from 0 to 100 */

/** Returns round values, about four steps apart, that enclose a range. @param {number} low @param {number} high */
function scale(low, high) {
  const rough = (high - low) / 4;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((times) => times * power >= rough) ?? 10);
  const first = Math.floor(low / step);
  const values = Array.from({ length: Math.ceil(high / step) - first + 1 }, (_, i) => Number(((first + i) * step).toPrecision(12)));
  return { values, share: (/** @type {number} */ value) => (value - values[0]) / (values[values.length - 1] - values[0]) };
}

/** The same in powers of ten, for values that one outlier would otherwise flatten. @param {number[]} all above zero */
export function logScale(all) {
  const powers = (all.length > 0 ? all : [10, 1000]).map(Math.log10);
  const low = Math.floor(Math.min(...powers));
  const high = Math.max(Math.ceil(Math.max(...powers)), low + 2);
  const values = Array.from({ length: high - low + 1 }, (_, i) => 10 ** (low + i));
  return { values, share: (/** @type {number} */ value) => (Math.log10(value) - low) / (high - low) };
}

/** @param {number[]} all */
export const fromZero = (all) => scale(0, Math.max(4, ...all));

/** @param {string} description @param {Tick[]} across @param {Tick[]} up @param {Child[]} marks */
function frame(description, across, up, ...marks) {
  return h('div.chart', {}, svg('svg', { role: 'img', 'aria-label': description },
    up.map(({ at, label }) => [
      svg('line', { class: 'rule', x2: '100%', y1: `${at}%`, y2: `${at}%` }),
      svg('text', { x: '100%', dx: 8, y: `${at}%`, dy: 4 }, label)]),
    across.map(({ at, label }) => svg('text', { x: `${at}%`, y: '100%', dy: 18, 'text-anchor': 'middle' }, label)),
    svg('svg', { viewBox: '0 0 100 100', preserveAspectRatio: 'none' }, ...marks)));
}

/** @typedef {{name: string, of: (sample: Sample) => number|undefined}} Series undefined leaves a gap */

/** @param {Series[]} series @param {Sample} latest @param {(value: number) => string} format */
export function legend(series, latest, format) {
  return h('ul.legend', {}, series.map(({ name, of }, i) => {
    const value = of(latest);
    return h(`li.series-${i}`, {}, name, h('b', {}, value === undefined ? nothing : format(value)));
  }));
}

/**
 * Shows as much as there is of the last five minutes. Times are counted back, as the market's clock need not be the real one.
 * @param {string} description @param {Series[]} series @param {Sample[]} samples @param {(value: number) => string} format
 * @param {typeof fromZero} scaleOf
 */
export function timeChart(description, series, samples, format, scaleOf) {
  const end = samples.at(-1)?.at_ms ?? Date.now();
  const span = Math.max(end - (samples[0]?.at_ms ?? end), 30000);
  const x = (/** @type {number} */ at) => 100 - (100 * (end - at)) / span;
  const { values, share } = scaleOf(series.flatMap(({ of }) => samples.flatMap((sample) => of(sample) ?? [])));
  const every = span > 150000 ? 60000 : span > 60000 ? 30000 : 10000;
  const across = [];
  for (let ago = every; x(end - ago) > 6; ago += every) {
    across.push({ at: x(end - ago), label: every === 60000 ? t(`${ago / 60000}分前`, `−${ago / 60000} min`) : t(`${ago / 1000}秒前`, `−${ago / 1000} s`) });
  }

  return frame(description, across, values.map((value) => ({ at: 100 - 100 * share(value), label: format(value) })), series.map(({ of }, i) => {
    const strokes = samples.map((sample, n) => {
      const value = of(sample);
      if (value === undefined) return '';
      const point = `${x(sample.at_ms).toFixed(2)},${(100 - 100 * share(value)).toFixed(2)}`;
      const joined = n > 0 && of(samples[n - 1]) !== undefined && sample.at_ms - samples[n - 1].at_ms < 5000;
      return joined ? `L${point}` : `M${point}h0`;
    });
    return svg('path', { class: `series-${i}`, d: strokes.join('') });
  }).reverse());
}

const mostCandles = 80;
const priceHeight = 78; // the rest is for volume

/** Joins minutes into candles of a round length. @param {Minute[]} minutes */
function candlesOf(minutes) {
  const length = [1, 2, 5, 10].find((n) => minutes.length <= n * mostCandles) ?? 30;
  const place = (/** @type {Minute} */ minute) => Math.floor(minuteOfDay(minute.time) / length);
  /** @type {Minute[]} */
  const candles = [];
  for (const minute of minutes) {
    const last = candles.at(-1);
    if (!last || place(last) !== place(minute)) {
      candles.push({ ...minute });
      continue;
    }
    if (Number(minute.high) > Number(last.high)) last.high = minute.high;
    if (Number(minute.low) < Number(last.low)) last.low = minute.low;
    Object.assign(last, { close: minute.close, volume: last.volume + minute.volume });
  }
  return { length, candles };
}

/** Candles over their volume. Times with no trade, such as the lunch break, take no room. @param {Minute[]} minutes @param {string} base */
export function priceChart(minutes, base) {
  const { length, candles } = candlesOf(minutes);
  const prices = [Number(base), ...candles.flatMap((c) => [Number(c.low), Number(c.high)])];
  const margin = Number(base) / 2000;
  const { values, share } = scale(Math.min(...prices) - margin, Math.max(...prices) + margin);
  const y = (/** @type {string|number} */ yen) => priceHeight * (1 - share(Number(yen)));
  const width = 100 / Math.max(candles.length, 30);
  const mostVolume = Math.max(...candles.map((c) => c.volume));
  const labelEvery = Math.ceil(20 / width);
  const across = candles.map((c, i) => ({ at: (i + 0.5) * width, label: c.time })).filter((_, i) => i % labelEvery === Math.min(2, candles.length - 1));

  const chart = frame(t('株価チャート', 'Price chart'), across, values.map((value) => ({ at: y(value), label: number(value) })),
    svg('line', { class: 'base', x2: 100, y1: y(base), y2: y(base) }),
    candles.map((c, i) => {
      const [top, bottom] = [y(c.open), y(c.close)].sort((a, b) => a - b);
      const box = { x: (i + 0.18) * width, width: 0.64 * width };
      const volume = (17 * c.volume) / mostVolume;
      return svg('g', { class: Number(c.close) >= Number(c.open) ? 'candle up' : 'candle down' },
        svg('title', {}, `${c.time}  ${[c.open, c.high, c.low, c.close].map((yen) => price(yen)).join(' / ')}  ${number(c.volume)}`),
        svg('line', { x1: (i + 0.5) * width, x2: (i + 0.5) * width, y1: y(c.high), y2: y(c.low) }),
        svg('rect', { ...box, y: top, height: Math.max(bottom - top, 0.3) }),
        svg('rect', { ...box, class: 'volume', y: 100 - volume, height: volume }));
    }));
  return { chart, caption: t(`${length}分足・破線は基準値段`, `${length}-minute candles; dashes mark the base price`) };
}
