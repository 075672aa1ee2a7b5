CREATE VIEW host_activity AS
-- What each user hosted in the last 90 days, webinars included, and whether that takes a licence.
-- The counts are NULL while nothing is known of their history. needs_licence is 1 if they held a
-- meeting of over 40 minutes or a webinar, or recorded. It is 0 if they did none of these and
-- history_complete is 1, and NULL otherwise. That takes an account's own listing, since a user's
-- calls may not show every meeting, and a user who has been there for all of the 90 days.
SELECT user_id, provider, host_email, name, state, department, licence, deactivated_at,
       last_meeting_at,
       CASE WHEN is_known THEN meetings END AS meetings,
       CASE WHEN is_known THEN seconds / 60.0 END AS minutes,
       CASE WHEN is_known THEN long_meetings END AS meetings_over_40_minutes,
       CASE WHEN is_known THEN webinars END AS webinars,
       recordings, history_complete,
       CASE WHEN long_meetings + webinars + recordings > 0 THEN 1
            WHEN history_complete THEN 0
       END AS needs_licence
FROM (
    SELECT u.id AS user_id, u.provider, u.email AS host_email, u.name, u.state, u.department,
           u.licence, u.deactivated_at,
           (SELECT max(started_at) FROM meeting_history WHERE user_id = u.id AND NOT is_copy) AS last_meeting_at,
           count(h.id) > 0 OR c.covered_until IS NOT NULL AS is_known,
           count(h.id) AS meetings,
           coalesce(sum(h.duration_seconds), 0) AS seconds,
           count(CASE WHEN h.duration_seconds > 40 * 60 THEN 1 END) AS long_meetings,
           count(CASE WHEN h.kind = 'webinar' THEN 1 END) AS webinars,
           (SELECT count(*) FROM recordings r
            WHERE r.user_id = u.id
              AND r.recorded_at >= strftime('%Y-%m-%dT%H:%M:%SZ', 'now', '-90 days')) AS recordings,
           CASE WHEN u.connection = 'account'
                 AND max(coalesce(u.created_at, ''), coalesce(c.covered_from, ''))
                     <= strftime('%Y-%m-%dT%H:%M:%SZ', 'now', '-90 days')
                 AND c.served_at >= strftime('%Y-%m-%dT%H:%M:%SZ', 'now', '-7 days')
                 AND count(h.duration_seconds) = count(h.id)
                 AND NOT EXISTS (SELECT 1 FROM sync_failures f
                                 WHERE f.user_id = u.id AND f.stream = 'meeting_history'
                                   AND coalesce(f.item_at, f.first_failed_at)
                                       >= strftime('%Y-%m-%dT%H:%M:%SZ', 'now', '-90 days'))
                THEN 1 ELSE 0
           END AS history_complete
    FROM users u
    LEFT JOIN sync_state c ON c.user_id = u.id AND c.stream = 'meeting_history'
    LEFT JOIN meeting_history h ON h.user_id = u.id AND NOT h.is_copy
         AND h.started_at >= strftime('%Y-%m-%dT%H:%M:%SZ', 'now', '-90 days')
    GROUP BY u.id
) hosted;
