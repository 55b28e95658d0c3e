# Example alert rules for Prometheus. They expect scrape jobs named "kehai" and
# "kehai-listen". Set the thresholds to suit your market. See docs/monitoring.md.
groups:
  - name: kehai-exchange
    rules:
      - alert: KehaiDown
        expr: up{job=~"kehai|kehai-listen"} == 0
        for: 30s
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} does not answer. Read its log."
      - alert: KehaiJournalFailed
        expr: kehai_journal_failed == 1
        labels: {severity: page}
        annotations:
          summary: The journal has failed and orders are refused. kehai ctl status says why. Mend the disk, and restart.
      - alert: KehaiMulticastOff
        expr: kehai_multicast_on == 0
        for: 5m
        labels: {severity: warn}
        annotations:
          summary: Multicast is still off. kehai ctl multicast-on starts it again.
      - alert: KehaiMatcherStuck
        expr: kehai_matcher_responsive == 0 and kehai_journal_failed == 0
        for: 15s
        labels: {severity: page}
        annotations:
          summary: The matcher does not answer. Look for a disk that hangs.
      - alert: KehaiRefusingOrders
        expr: kehai_issues_refusing_orders > 0
        labels: {severity: warn}
        annotations:
          summary: "{{ $value }} issues refuse orders. kehai ctl status shows how the exchange stands."
      - alert: KehaiFeedReset
        expr: kehai_reboots > kehai_reboots offset 5m
        labels: {severity: warn}
        annotations:
          summary: The feed was reset, after a crash or by the operator.
      - alert: KehaiNumbersRunningOut
        expr: kehai_sequence_numbers_left < 20e6 or kehai_reboots >= 200
        labels: {severity: page}
        annotations:
          summary: The day's sequence numbers or reboot counts are running out. Orders are refused when they are gone.
      - alert: KehaiOverloaded
        expr: kehai_alarm_standing{kind=~"queue|throttle|capacity"} == 1
        labels: {severity: page}
        annotations:
          summary: "Load protection has raised its {{ $labels.kind }} alarm. kehai ctl status has the figures."
      - alert: KehaiReplicasOutOfStep
        expr: kehai_alarm_standing{kind="replicas"} == 1
        for: 30s
        labels: {severity: page}
        annotations:
          summary: The cluster has no leader, or a replica is out of reach or differs. kehai ctl status says which.
      - alert: KehaiPrimaryUnread
        expr: increase(kehai_alarms_total{kind="primary"}[10m]) > 0
        labels: {severity: page}
        annotations:
          summary: The PTS cannot read the primary market's close. Mend that, and run kehai ctl load-primary before the night opens.
      - alert: KehaiAuctionMarketLost
        expr: kehai_alarm_standing{kind="auction_market"} == 1
        labels: {severity: page}
        annotations:
          summary: ToSTNeT trades on old prices. Bring the auction market back, or run kehai ctl tostnet-suspend.
      - alert: KehaiFilesBehind
        expr: kehai_files_behind == 1
        for: 1m
        labels: {severity: page}
        annotations:
          summary: The day's files cannot be written. Check the data folder's space and permissions.
      - alert: KehaiLineDropping
        expr: increase(kehai_line_dropped_datagrams_total[2m]) > 0
        labels: {severity: page}
        annotations:
          summary: "Line {{ $labels.line }} drops datagrams. Check its interface."
      - alert: KehaiMatcherBehind
        expr: rate(kehai_inbox_stalls_total[1m]) > 0
        for: 2m
        labels: {severity: warn}
        annotations:
          summary: Orders come faster than they are matched and stored.
      - alert: KehaiServiceFailing
        expr: >-
          increase(kehai_recovery_failures_total{cause="exchange"}[5m]) > 0
          or increase(kehai_gateway_disconnects_total{cause="exchange"}[5m]) > 0
        labels: {severity: page}
        annotations:
          summary: Clients lose their connections through a failure of the exchange. Read its log.
      - alert: KehaiTurningClientsAway
        expr: >-
          increase(kehai_recovery_refused_connections_total[5m]) > 0
          or increase(kehai_recovery_accept_errors_total[5m]) > 0
          or increase(kehai_gateway_refused_connections_total[5m]) > 0
        labels: {severity: warn}
        annotations:
          summary: Connections are refused. Check [limits] and the limit on open files.

  - name: kehai-vendor
    rules:
      - alert: KehaiBooksUntrusted
        expr: count by (instance) (max_over_time(kehai_listen_in_sync[30s]) == 0) > 0
        for: 15s
        labels: {severity: page}
        annotations:
          summary: "{{ $value }} groups are not in sync. kehai_listen_state_info says why."
      - alert: KehaiLineSilent
        expr: max by (instance, line) (kehai_listen_line_silent) == 1
        for: 2m
        labels: {severity: warn}
        annotations:
          summary: "Line {{ $labels.line }} is silent while the other delivers. Check its interface and route."
      - alert: KehaiTransactionsLost
        expr: sum by (instance) (increase(kehai_listen_missed_packets_total[5m]) + increase(kehai_listen_mismatches_total[5m])) > 0
        labels: {severity: warn}
        annotations:
          summary: Books were replaced by a snapshot, so some transactions were never delivered.
      - alert: KehaiReceiverTooSlow
        expr: sum by (instance) (rate(kehai_listen_line_buffer_drops_total[5m])) > 0
        for: 10m
        labels: {severity: warn}
        annotations:
          summary: The kernel keeps dropping datagrams. Raise receive_buffer_bytes and net.core.rmem_max.
