# docs/operations.md says what to do about each alert.
#
# increase() misses what a run counts before its first scrape, such as the breaches of the outage
# before it. So each alert on a counter also takes the counter itself while the run is young.
#
# A run begins by making the schedules that are overdue, which have little slack and no time for a
# bonus phase. The alerts on slack and on cut-offs leave those out.

groups:
  - name: arqond-promises
    rules:
      - alert: ArqondDown
        expr: up{job="arqond"} == 0 or absent(up{job="arqond"})
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: The controller does not answer. Agents serve only the schedules that they hold.

      - alert: ArqondIntervalsStalled
        expr: arqond_intervals_advancing == 0
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: The controller runs, but publishes no schedules.

      - alert: ArqondScheduleLate
        expr: |
          increase(arqond_schedules_late_total[10m]) > 0
          or arqond_schedules_late_total > 0
            and on (job, instance) time() - process_start_time_seconds < 600
        labels: {severity: critical}
        annotations:
          summary: An interval began with no schedule.

      - alert: ArqondStorageFailing
        expr: |
          arqond_storage_ok == 0
          or increase(arqond_write_failures_total[5m]) > 0
          or arqond_write_failures_total > 0
            and on (job, instance) time() - process_start_time_seconds < 300
        labels: {severity: critical}
        annotations:
          summary: The state cannot be written, and new demands are refused while that lasts.

      - alert: ArqondPromiseBroken
        expr: |
          sum without (status) (
            increase(arqond_demand_changes_total{status="cancelled"}[10m]) > 0
            or increase(arqond_demand_changes_total{reason="breached"}[10m]) > 0
            or (
              arqond_demand_changes_total{status="cancelled"} > 0
              or arqond_demand_changes_total{reason="breached"} > 0
            ) and on (job, instance) time() - process_start_time_seconds < 600
          )
        labels: {severity: critical}
        annotations:
          summary: An accepted demand was cancelled or lost its guarantee ({{ $labels.reason }}).

      - alert: ArqondDemandMissed
        expr: |
          increase(arqond_demands_missed_total[10m]) > 0
          or arqond_demands_missed_total > 0
            and on (job, instance) time() - process_start_time_seconds < 600
        labels: {severity: warning}
        annotations:
          summary: >-
            An accepted demand ended short, as {{ $labels.status }}. The reason is
            {{ $labels.reason }}, and the cause {{ $labels.cause }}.

      - alert: ArqondAttemptsSkipped
        expr: |
          increase(arqond_demand_changes_total{status="accepted",reason="attempts_skipped"}[10m]) > 0
          or arqond_demand_changes_total{status="accepted",reason="attempts_skipped"} > 0
            and on (job, instance) time() - process_start_time_seconds < 600
        labels: {severity: warning}
        annotations:
          summary: Promised attempts were not run, and a demand was revised to make up for them.

      - alert: ArqondAgreementBreached
        expr: |
          increase(arqond_agreement_intervals_total{outcome="breached"}[10m]) > 0
          or arqond_agreement_intervals_total{outcome="breached"} > 0
            and on (job, instance) time() - process_start_time_seconds < 600
        labels: {severity: warning}
        annotations:
          summary: An agreement lost an interval, and must be resized.

      - alert: ArqondDemandsSuspended
        expr: arqond_demands{status="suspended"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} demands have no working path, and are cancelled if none returns."

      - alert: ArqondBookingAtRisk
        expr: arqond_demands_threatened > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} bookings are due within a day, and the network cannot serve them."

  - name: arqond-network
    rules:
      - alert: ArqondComponentDown
        expr: |
          arqond_component_up{kind!="end_node"} == 0
          unless arqond_component_drained
          unless on (job, instance) arqond_network_drained == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: The {{ $labels.kind }} {{ $labels.component }} is down.

      - alert: ArqondLowYield
        expr: arqond_low_yield_paths > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} paths yield fewer packets than their stated rates should give."

      - alert: ArqondKeepsSkipping
        expr: increase(arqond_attempts_skipped_total[5m]) > 0
        for: 15m
        labels: {severity: info}
        annotations:
          summary: Attempts have been skipped for 15 minutes, by at least one {{ $labels.by }}.

      - alert: ArqondScheduleUnacknowledged
        expr: |
          increase(arqond_schedules_unacknowledged_total[10m]) > 0
          or arqond_schedules_unacknowledged_total > 0
            and on (job, instance) time() - process_start_time_seconds < 600
        labels: {severity: warning}
        annotations:
          summary: A component began an interval without having acknowledged its schedule.

      - alert: ArqondClockOffset
        expr: |
          abs(arqond_peer_clock_offset_seconds)
          > on (job, instance) group_left () arqond_max_clock_offset_seconds / 2
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The clock of {{ $labels.peer }} is off by {{ $value | humanizeDuration }}.

      - alert: ArqondCalibrationUnplanned
        expr: arqond_calibrations_unplanned > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A calibration can never run, or must wait for demands that cannot make way.

      - alert: ArqondComponentFull
        expr: |
          arqond_component_reserved_ratio{kind!="end_node"} > 0.9
          unless arqond_component_in_maintenance
        for: 30m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.component }} is {{ $value | humanizePercentage }} reserved."

  - name: arqond-daemon
    rules:
      # Shedding brings relief, so an overload that lasts can come and go.
      - alert: ArqondOverloaded
        expr: max_over_time(arqond_overloaded[1m]) == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The controller cannot keep up with its peers, and refuses quotes and new demands.

      - alert: ArqondOpenFilesShort
        expr: arqond_open_files_short == 1
        labels: {severity: critical}
        annotations:
          summary: The limit on open files is too low for every peer to connect.

      - alert: ArqondRestarting
        expr: changes(process_start_time_seconds{job="arqond"}[15m]) > 2
        labels: {severity: warning}
        annotations:
          summary: The controller has started {{ $value }} times in 15 minutes.

      - alert: ArqondWorkerLost
        expr: |
          increase(arqond_worker_losses_total[10m]) > 0
          or arqond_worker_losses_total > 0
            and on (job, instance) time() - process_start_time_seconds < 600
        labels: {severity: warning}
        annotations:
          summary: The {{ $labels.role }} process died, was stopped, hung or overran.

      - alert: ArqondWorkerCannotStart
        expr: increase(arqond_worker_start_failures_total[2m]) > 0
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: The system refuses to start the {{ $labels.role }} process.

      - alert: ArqondSlackLow
        expr: |
          arqond_schedule_slack_seconds < arqond_interval_seconds / 4
          unless on (job, instance) time() - process_start_time_seconds < arqond_interval_seconds
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Schedules are published only {{ $value | humanizeDuration }} before they run.

      - alert: ArqondBonusCutOff
        expr: |
          increase(arqond_bonus_cutoffs_total[2h])
          > increase(arqond_schedules_published_total[2h]) / 2
          unless on (job, instance) time() - process_start_time_seconds < 7200
        for: 30m
        labels: {severity: info}
        annotations:
          summary: Most bonus phases are cut off, which leaves link time unused.

      - alert: ArqondAdmissionSaturated
        expr: rate(arqond_scheduler_phase_seconds_sum{phase="admission"}[5m]) > 0.8
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Admission is busy {{ $value | humanizePercentage }} of the time, so decisions wait.

      - alert: ArqondReloadFailed
        expr: arqond_config_last_reload_successful == 0
        labels: {severity: warning}
        annotations:
          summary: The files on disk were refused, and a restart would fail on them.

      - alert: ArqondRestartNeeded
        expr: arqond_config_restart_needed == 1
        for: 15m
        labels: {severity: info}
        annotations:
          summary: The configuration has changes that only a restart takes up.

      - alert: ArqondBadKeyFile
        expr: arqond_bad_key_files > 0
        labels: {severity: warning}
        annotations:
          summary: An enrolled key cannot be read, so its peer is locked out.

      - alert: ArqondUnknownKey
        expr: |
          increase(arqond_handshakes_refused_total[10m]) > 0
          or arqond_handshakes_refused_total > 0
            and on (job, instance) time() - process_start_time_seconds < 600
        labels: {severity: info}
        annotations:
          summary: A connection with a key that is not enrolled was refused.
