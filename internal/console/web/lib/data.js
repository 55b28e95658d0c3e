// What the console reads, and how often.

import { call } from './api.js';
import { live } from './live.js';
import { operate, signedIn } from './operator.js';
/** @import {Live} from './live.js' */
/** @import {Action, AuditEntry, Connections, Folder, Index, Issue, IssueRow, Market, Operator, Resumption, Sample, Status, ToSTNeTTape} from './types.js' */

export const historyMs = 5 * 60 * 1000;

/** @template T @param {string} path @param {number} everyMs @returns {Live<T>} */
const open = (path, everyMs) => live(path, everyMs, () => call(path));

/** @template T @param {string} path @param {number} everyMs @returns {Live<T>} */
function guarded(path, everyMs) {
  return signedIn() ? live(path, everyMs, () => operate(path)) : { value: undefined, failure: undefined, stale: false, at: 0 };
}

/** @returns {Live<Market>} */
export const market = () => open('/api/market', 500);

/** @returns {Live<Status>} */
export const status = () => open('/status.json', 1000);

/** @returns {Live<IssueRow[]>} */
export const issues = () => open('/api/market/issues', 2000);

/** @param {string} code @returns {Live<Issue>} */
export const issue = (code) => open(`/api/market/issues/${encodeURIComponent(code)}`, 400);

/** @returns {Live<Index[]>} */
export const indices = () => open('/api/market/indices', 1000);

/** @returns {Live<ToSTNeTTape>} */
export const tostnet = () => open('/api/market/tostnet', 1000);

/** @returns {Live<{actions: Action[]}>} */
export const actions = () => open('/api/actions', 60000);

/** @param {string} path @returns {Live<Folder>} */
export const folder = (path) => open(`/files/${path}`, 5000);

/** @returns {Live<Operator>} */
export const operator = () => guarded('/api/operator', 2000);

/** @returns {Live<Connections>} */
export const connections = () => guarded('/api/market/connections', 1000);

/** @returns {Live<Resumption>} */
export const resumption = () => guarded('/api/resumption', 1000);

/** @returns {Live<{participants: {participant: string, executions: number, cancelled: number}[]}>} */
export const executions = () => guarded('/api/executions', 60000);

/** @param {string} before @returns {Live<{entries: AuditEntry[], unsaved: string}>} */
export const audit = (before) => guarded(`/api/audit${before && `?before=${encodeURIComponent(before)}`}`, 2000);

/** @returns {Live<Sample[]>} */
export const samples = () => live('history', 1000, async (before = []) => {
  /** @type {Sample[]} */
  const fresh = await call(`/api/market/history?after=${before.at(-1)?.at_ms ?? 0}`);
  const all = [...before, ...fresh];
  return all.filter((sample) => sample.at_ms >= all[all.length - 1].at_ms - historyMs);
});
