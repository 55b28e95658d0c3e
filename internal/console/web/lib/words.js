// The API's words, in both languages. One that a later release adds is shown as it is.

import { t } from './language.js';

/** @param {Record<string, [string, string]>} table */
const words = (table) => (/** @type {string} */ word) => (Object.hasOwn(table, word) ? t(...table[word]) : word);

export const marketName = words({
  tse: ['東証', 'TSE'],
  'pts-j': ['PTS J-Market', 'PTS J-Market'],
  'pts-x': ['PTS X-Market', 'PTS X-Market'],
  'pts-u': ['PTS U-Market', 'PTS U-Market'],
  tostnet: ['ToSTNeT', 'ToSTNeT'],
});

export const sessionName = words({
  day: ['デイタイム・セッション', 'Day session'],
  night: ['ナイトタイム・セッション', 'Night session'],
});

export const tostnetName = words({
  single: ['単一銘柄', 'Single issue'],
  basket: ['バスケット', 'Basket'],
  closing: ['終値取引', 'Closing price'],
  'previous-close': ['前日終値', 'Previous close'],
  'morning-close': ['前場終値', 'Morning close'],
  close: ['当日終値', 'Close'],
});

export const stageName = words({
  'before-day': ['デイタイム開始前', 'Before the day session'],
  'day-trading': ['デイタイム 取引中', 'Day session'],
  'before-night': ['ナイトタイム開始前', 'Before the night session'],
  'night-trading': ['ナイトタイム 取引中', 'Night session'],
  trading: ['取引時間中', 'Trading hours'],
  closed: ['取引時間外', 'Outside trading hours'],
  'not-open': ['注文受付前', 'Before order acceptance'],
  'morning-acceptance': ['前場 注文受付中', 'Morning: taking orders'],
  'morning-trading': ['前場 立会中', 'Morning session'],
  'morning-ended': ['前場終了', 'Morning closed'],
  'afternoon-acceptance': ['後場 注文受付中', 'Afternoon: taking orders'],
  'afternoon-trading': ['後場 立会中', 'Afternoon session'],
  'pre-closing': ['プレ・クロージング', 'Pre-closing'],
  'afternoon-ended': ['立会終了', 'Closed for the day'],
});

export const stateName = words({
  closed: ['取引時間外', 'Outside trading hours'],
  accepting: ['注文受付中', 'Taking orders'],
  trading: ['通常どおり売買中', 'Trading normally'],
  halted: ['売買停止中（注文は受付）', 'Halted; orders accepted'],
  suspended: ['売買停止中（注文受付も停止）', 'Suspended; no orders accepted'],
  resuming: ['売買再開に向けて準備中', 'Preparing to resume'],
  failed: ['システム障害により売買停止中', 'Stopped by a system failure'],
});

export const roleName = words({
  leader: ['リーダー', 'Leader'],
  follower: ['フォロワー', 'Follower'],
  learner: ['同期中', 'Learner'],
  backup: ['バックアップ', 'Backup'],
  outsider: ['構成外', 'Not a member'],
});

export const alarmName = words({
  replicas: ['レプリカの異常', 'A replica is out of reach or differs'],
  journal: ['ジャーナル障害', 'The journal has failed'],
  line_a: ['A系回線の送信障害', 'Line A is down'],
  line_b: ['B系回線の送信障害', 'Line B is down'],
  files: ['公表ファイルの書込み失敗', 'The day’s files cannot be written'],
  checkpoint: ['チェックポイント失敗', 'A checkpoint failed'],
  sequence_numbers: ['通番の残りが僅少', 'Sequence numbers are running out'],
  reboots: ['再立上げ回数の残りが僅少', 'Reboot counts are running out'],
  primary: ['主市場の終値を読み込めません', 'The primary market’s close cannot be read'],
  large_order: ['大口注文（誤発注の疑い）', 'A very large order was accepted'],
  queue: ['注文の滞留', 'Orders are queueing'],
  throttle: ['流量制限中', 'Logins are being throttled'],
  notice_due: ['前回のお知らせから30分が経過', 'The public has had no update for 30 minutes'],
  webhook: ['Webhookの送信失敗', 'A webhook cannot be reached'],
  records: ['監査ログ・お知らせの保存失敗', 'The audit log or the notices cannot be saved'],
  auction_market: ['立会市場の値段を受信できない', 'The auction market is out of sight'],
  capacity: ['処理能力の5割を超過', 'Load is over half of capacity'],
});

export const actionName = words({
  halt: ['売買停止', 'Halt'],
  'halt-news': ['会社情報による売買停止', 'Halt for news'],
  disclose: ['会社情報の開示', 'News disclosed'],
  'refuse-orders': ['注文受付停止', 'Refuse orders'],
  resume: ['売買再開', 'Resume'],
  'cancel-all': ['全注文の失効', 'Invalidate orders'],
  hold: ['付合せの一時留保', 'Hold matching'],
  'halt-error': ['誤発注による売買停止', 'Halt for an erroneous order'],
  'apply-to-cancel': ['約定取消しの申請受付', 'Application to cancel'],
  'no-application': ['取消し申請なし', 'No application'],
  'decide-cancel': ['約定取消しの決定', 'Grant the application'],
  'decide-stand': ['約定を取り消さない決定', 'Refuse the application'],
  'cancel-trade': ['約定取消し', 'Cancel a trade'],
  'delay-open': ['立会開始の繰下げ', 'Delay the opening'],
  'outside-hours': ['注文受付時間外への切替', 'Declare outside hours'],
  ban: ['発注停止', 'Ban'],
  unban: ['発注停止の解除', 'Lift a ban'],
  disconnect: ['全接続の切断', 'Disconnect everyone'],
  reconnect: ['接続の再開', 'Allow logins'],
  reboot: ['再立上げ', 'Reboot'],
  'reset-feed': ['配信のリセット', 'Reset the feed'],
  'multicast-off': ['マルチキャスト停止', 'Multicast off'],
  'multicast-on': ['マルチキャスト再開', 'Multicast on'],
  backup: ['バックアップ電文の配信', 'Send backup messages'],
  'all-day': ['終日情報の配信', 'Send all-day messages'],
  'send-reference': ['銘柄基本情報の再配信', 'Send reference data'],
  'change-issues': ['当日の銘柄情報の変更', 'Change today’s issues'],
  'load-issues': ['翌営業日以降の銘柄登録', 'Load a later day’s issues'],
  'load-primary': ['主市場の終値の取込み', 'Load the primary market’s close'],
  'tostnet-trade': ['立会外の売買', 'Trade on ToSTNeT'],
  'tostnet-halt': ['立会外の売買停止', 'Halt on ToSTNeT'],
  'tostnet-resume': ['立会外の売買再開', 'Resume on ToSTNeT'],
  'tostnet-suspend': ['立会外市場の中断', 'Suspend ToSTNeT'],
  'tostnet-reopen': ['立会外市場の再開', 'Reopen ToSTNeT'],
});

export const actionGroupName = words({
  books: ['売買', 'Trading'],
  error: ['誤発注', 'Erroneous orders'],
  day: ['立会・接続', 'The day and access'],
  feed: ['相場情報の配信', 'The feed'],
  issues: ['銘柄', 'Issues'],
  tostnet: ['立会外取引', 'ToSTNeT'],
});

export const noticeName = words({
  detected: ['障害の発生', 'Failure detected'],
  impact: ['影響範囲', 'Impact'],
  suspension: ['売買停止', 'Suspension'],
  expected_resumption: ['再開の見込み', 'Expected resumption'],
  procedure: ['再開の手順', 'Procedure'],
  next_day: ['翌営業日の予定', 'Next day’s schedule'],
  update: ['続報', 'Update'],
  resumed: ['売買再開', 'Trading resumed'],
  resolved: ['復旧', 'Resolved'],
});

export const stepName = words({
  stop: ['注文受付の停止', 'Stop orders'],
  check: ['約定の確認', 'Check executions'],
  poll: ['意見聴取', 'Poll participants'],
  answer: ['参加者の回答', 'An answer'],
  decide: ['再開の判断', 'Decide'],
  schedule: ['再開時刻の公表', 'Schedule'],
  reboot: ['再立上げ', 'Reboot'],
  resume: ['売買再開', 'Resume'],
  abandon: ['手順の中止', 'Abandon'],
});

export const answers = ['full', 'wholesale', 'retail', 'none'];

export const answerName = words({
  full: ['売買に参加できる', 'Can take part'],
  wholesale: ['ホールセールのみ参加できる', 'Wholesale only'],
  retail: ['リテールのみ参加できる', 'Retail only'],
  none: ['参加の目処が立たない', 'No prospect'],
  '': ['未回答', 'No answer yet'],
});

export const failureName = words({
  no_answer: ['取引所から応答がありません。', 'The exchange does not answer.'],
  bad_request: ['入力内容に誤りがあります。', 'Something entered is wrong.'],
  refused: ['この操作は実行できません。何も変更されていません。', 'This is not possible. Nothing has changed.'],
  reason_needed: ['基準と異なる判断には理由が必要です。', 'An override needs a reason.'],
  unauthorized: ['認証できませんでした。', 'You were not let in.'],
  forbidden: ['このアドレスからは操作できません。', 'Not allowed from this address.'],
  not_found: ['見つかりません。', 'Not found.'],
  no_text: ['本文を入力してください。', 'Write the notice first.'],
  too_large: ['データが大きすぎます。', 'That is too large.'],
  too_many: ['試行が多すぎます。しばらくお待ちください。', 'Too many attempts. Wait a little.'],
  unavailable: ['現在利用できません。', 'Not available now.'],
});
