// The shapes of the API's answers, as docs/api.md describes them.

/** @typedef {{ja: string, en: string}} Text */
/** @typedef {'ok'|'info'|'warn'|'bad'|'quiet'} Tone */

/**
 * @typedef {{at_ms: number, orders: number, datagrams: number[], resent: number, waiting: number,
 *   p50_us: number, p99_us: number, max_us: number}} Sample
 * @typedef {{number: number, kind: string, detail: string, standing: boolean, raised: string, cleared?: string}} Alarm
 * @typedef {{number: number, feed: string, last: number, reboots: number, rate: number,
 *   itch?: {name: string, session: string, state: string, clients: number}}} Group
 * @typedef {{trades: number, halted: string[], suspended: string[], hours: string, open: boolean, closing_open: boolean}} ToSTNeT
 * @typedef {{name: string, rate: number, datagrams: number, dropped: number, stalls: number}} Line
 * @typedef {{verdict: string, vendors: number}} Loss
 * @typedef {{number: number, own: boolean, role: string, reachable: boolean, term: number, stored: number, applied: number, digest: string}} Replica
 * @typedef {{state: string, committed: number, replicas: Replica[]}} Cluster
 * @typedef {{date: string, next_date: string, clock: string, phase: string, orders_from: string, trading_from: string, test: boolean,
 *   market: string, stage: string, clock_date: string, tostnet?: ToSTNeT, indices: number,
 *   responsive: boolean, multicast: boolean, outside_hours: boolean, disconnected: boolean,
 *   issues: {listed: number, halted: number, refusing: number}, resting_orders: number, reboots: number, logged_in: number,
 *   latest: Sample, lines: Line[], groups: Group[], alarms: Alarm[], loss: Loss, cluster?: Cluster,
 *   journal: {failed: boolean, bytes: number, durability: string, disk: {free_bytes: number, total_bytes: number}|null}}} Market
 */

/**
 * @typedef {{user: string, participant: string, drop_copy: boolean, connected: boolean, notices: number}} Login
 * @typedef {{address: string, requests: number, snapshots: number, failed: number, packets: number, last: string}} Vendor
 * @typedef {{at: string, vendor: string, group: number, snapshot: boolean, reboots: number, first: number, packets: number,
 *   complete: boolean, shared: boolean, stream?: boolean}} VendorRequest
 * @typedef {{session: string, logins: Login[], vendors: Vendor[], requests: VendorRequest[]}} Connections
 * @typedef {{participant: string, banned: boolean, logins: {user: string, drop_copy: boolean, banned: boolean}[]}} Participant
 * @typedef {{name: string, status: {alarms: Alarm[], replicas?: {replicas: {host: string}[]}}, participants: Participant[]}} Operator
 */

/**
 * @typedef {{code: string, name: string, base_price: string, last: string, volume: number, value: number, flag: string, method: string,
 *   behind: boolean}} IssueRow
 * @typedef {{price: string, quantity: number, mark: string}} Level
 * @typedef {{market: number, beyond: number, levels: Level[]}} Side
 * @typedef {{time: string, price: string, quantity: number, match_id: number}} Trade
 * @typedef {{time: string, open: string, high: string, low: string, close: string, volume: number}} Minute
 * @typedef {IssueRow & {unit: number, lower_limit: string, upper_limit: string, short_restricted: boolean, open: string, high: string,
 *   low: string, asks: Side, bids: Side, trades: Trade[], minutes: Minute[], off_feed?: boolean}} Issue
 * @typedef {{code: string, name: string, previous: string, time: string, value: string, open: string, high: string, low: string, final: boolean}} Index
 * @typedef {{value: number, behind: boolean, trades: {trade: number, time: string, code: string, market: string, price_code: string,
 *   settlement: string, price: string, volume: number, turnover: number}[]}} ToSTNeTTape
 */

/**
 * @typedef {{name: string, type: string, required: boolean, label: Text}} Parameter
 * @typedef {{action: string, group: string, effect: Text, parameters: Parameter[]}} Action
 * @typedef {Record<string, string|number|boolean|{name: string, content: string}[]>} Arguments
 * @typedef {{possible: boolean, refusal: string, issues: number, stopped_issues: number, orders: number, logged_in: number,
 *   orders_from: string, trading_from: string, too_late: boolean, date: string, warnings: string[]}} Preview
 * @typedef {{number: number, at: string, clock: string, who: string, via: string, from: string, action: string, detail: string,
 *   reason: string, outcome: string, message: string}} AuditEntry
 * @typedef {{today: string, path: string, folders: string[], files: {name: string, bytes: number, sha256: string}[]}} Folder
 */

/**
 * @typedef {{number: number, at: string, date: string, clock: string, kind: string, automatic: boolean, text: Text}} Notice
 * @typedef {{number: number, open: boolean, notices: Notice[]}} Incident
 * @typedef {{id: string, name: Text, state: string, orders_from: string, trading_from: string, session?: string, suspended?: string[]}} MarketState
 * @typedef {{date: string, clock: string, clock_date: string, markets: MarketState[], incidents: Incident[]}} Status
 */

/**
 * @typedef {{have: string, need: string, met: boolean}} Criterion
 * @typedef {{orders_from: string, trading_from: string, breaches: string[]}} Times
 * @typedef {{participant: string, value_share: string, retail_share: string, can_log_in: boolean, answer: string, by: string, clock: string}} Answer
 * @typedef {{next: string, ended: string, clock: string, deadline: string, poll_open: boolean, shares_from: string, participants: Answer[],
 *   criteria: {met: boolean, value: Criterion, retail: Criterion, brokers: Criterion}, proposal: Times, schedule: Times|null,
 *   history: {step: string, who: string, clock: string, reason: string}[], unsaved: string}} Resumption
 * @typedef {{user: string, participant: string, clock: string, poll_open: boolean, deadline: string, answer: string}} Poll
 */

export {};
