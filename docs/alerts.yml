# Example Prometheus rules, for the default schedules.
groups:
  - name: meetsync
    rules:
      - alert: MeetsyncDown
        expr: up{job="meetsync"} == 0
        for: 10m
        annotations:
          summary: The daemon is down, so tokens are not being rotated.
      - alert: MeetsyncCannotWrite
        expr: meetsync_tokens_unsaved > 0
        annotations:
          summary: New tokens are only in memory. Free disk space before any restart.
      - alert: MeetsyncRefreshFailing
        expr: meetsync_grants_failing > 0
        for: 30m
        annotations:
          summary: Token refreshes are failing. Run `meetsync check`.
      - alert: MeetsyncNeedsConsent
        expr: meetsync_users{state="needs_consent"} > 0
        for: 1h
        annotations:
          summary: Users must connect again. `meetsync status` lists them.
      - alert: MeetsyncStale
        expr: time() - meetsync_oldest_success_timestamp_seconds{stream!="profile"} > 3 * 3600
        annotations:
          summary: Someone's {{ $labels.stream }} is over three hours old.
      - alert: MeetsyncItemsFailing
        expr: meetsync_failed_items > 0
        for: 12h
        annotations:
          summary: Some items keep failing. `meetsync status` says why.
      - alert: MeetsyncMirrorBehind
        expr: meetsync_postgres_lag_seconds > 60
        for: 15m
        annotations:
          summary: PostgreSQL lags behind meetings.db. `meetsync status` says why.
