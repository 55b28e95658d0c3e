import { language, t } from './language.js';

export const nothing = '—';

const grouped = new Intl.NumberFormat('en', { maximumFractionDigits: 4 });
const compact = Object.fromEntries(['ja', 'en'].map((name) => [name, new Intl.NumberFormat(name, { notation: 'compact', maximumSignificantDigits: 3 })]));
const inJapan = new Intl.DateTimeFormat('en-GB', { timeZone: 'Asia/Tokyo', timeStyle: 'medium' });

/** @param {number} n */
export const number = (n) => grouped.format(n);

/** Gives 1.2M, or 120万. @param {number} n */
export const roughly = (n) => (n < 10000 ? number(n) : compact[language].format(n));

/** @param {string} yen @param {number} decimals at least */
export function price(yen, decimals = 0) {
  if (!yen) return nothing;
  const [whole, fraction = ''] = yen.split('.');
  return number(Number(whole)) + (fraction || decimals ? `.${fraction.padEnd(decimals, '0')}` : '');
}

/** Returns how many decimals make a column of prices line up. @param {string[]} prices */
export const decimalsOf = (prices) => Math.max(0, ...prices.map((yen) => yen.split('.')[1]?.length ?? 0));

/** Returns the class of a price against another. @param {string} yen @param {string} from */
export const trend = (yen, from) => (!yen || !from || yen === from ? 'flat' : Number(yen) > Number(from) ? 'up' : 'down');

/** @param {string} yen @param {string} base */
export function change(yen, base) {
  const by = Number(yen) - Number(base);
  const sign = by > 0 ? '+' : by < 0 ? '−' : '±';
  if (!yen) return { yen: nothing, percent: nothing };
  return { yen: sign + number(Math.abs(by)), percent: `${sign}${Math.abs((100 * by) / Number(base)).toFixed(2)}%` };
}

/** @param {number} n @param {number} step @param {string[]} units */
function scaled(n, step, units) {
  const power = Math.min(Math.floor(Math.log(Math.max(n, 1)) / Math.log(step) + 1e-9), units.length - 1);
  return `${Number((n / step ** power).toPrecision(3))} ${units[power]}`;
}

/** @param {number} n */
export const bytes = (n) => scaled(n, 1000, ['B', 'kB', 'MB', 'GB', 'TB']);

/** @param {number} n */
export const micros = (n) => scaled(n, 1000, ['µs', 'ms', 's']);

/** Gives a moment of real time as the time of day in Japan. @param {string|number} at */
export const realTime = (at) => inJapan.format(new Date(at));

/** Cuts a time of the market's clock to HH:MM, or to HH:MM:SS if it has seconds. @param {string} clock */
export const shortTime = (clock) => clock.slice(0, 8).replace(/^(\d\d:\d\d):00$/, '$1') || nothing;

/** @param {string} clock */
export const minuteOfDay = (clock) => Number(clock.slice(0, 2)) * 60 + Number(clock.slice(3, 5));

/** @param {string} date YYYY-MM-DD */
export function day(date) {
  return new Date(date).toLocaleDateString(t('ja', 'en-GB'), { timeZone: 'UTC', year: 'numeric', month: 'short', day: 'numeric', weekday: 'short' });
}
