-- The reporting views of meetings.db, for PostgreSQL. A test holds the two sets of answers equal.
--
-- Nothing here depends on the session's time zone or the database's collation: days are cut in
-- UTC, spans are given in hours, and text is compared and lowered as "C", the way SQLite does.
-- A view is replaced and never dropped, so it may gain columns only at its end.

CREATE OR REPLACE VIEW upcoming_meetings AS
-- Occurrences that have not started.
SELECT o.id AS occurrence_id, s.id AS scheduled_meeting_id, o.user_id, u.provider,
       u.email AS host_email, s.title, s.meeting_number, o.starts_at, o.ends_at, s.timezone,
       (SELECT count(*) FROM invitees i WHERE i.scheduled_meeting_id = s.id) AS invitees
FROM occurrences o
JOIN scheduled_meetings s ON s.id = o.scheduled_meeting_id
JOIN users u ON u.id = o.user_id
WHERE s.deleted_at IS NULL AND NOT s.is_copy AND u.state != 'removed'
  AND o.starts_at >= date_trunc('second', now());

CREATE OR REPLACE VIEW usage_daily AS
-- Each host's meetings, by the UTC day on which they started.
SELECT h.user_id, u.provider, u.email AS host_email,
       (h.started_at AT TIME ZONE 'UTC')::date AS day,
       count(*) AS meetings,
       sum(h.duration_seconds)::double precision / 60 AS meeting_minutes,
       sum(h.participant_seconds)::double precision / 60 AS participant_minutes
FROM meeting_history h
JOIN users u ON u.id = h.user_id
WHERE NOT h.is_copy
GROUP BY h.user_id, day, u.provider, u.email;

CREATE OR REPLACE VIEW attendance AS
-- One row for each person in each meeting, with overlapping connections counted once.
-- A person is an e-mail address, else the provider's id for them, else a name.
SELECT h.id AS meeting_id, h.user_id, u.provider, u.email AS host_email, h.title, h.started_at,
       max(p.name COLLATE "C") COLLATE "default" AS name,
       max(lower(p.email COLLATE "C")) COLLATE "default" AS email,
       count(*) AS connections,
       min(p.joined_at) AS first_joined_at, max(p.left_at) AS last_left_at,
       sum(p.counted_seconds)::bigint AS attended_seconds, bool_or(p.is_moderator) AS is_moderator
FROM meeting_history h
JOIN users u ON u.id = h.user_id
JOIN participants p ON p.meeting_id = h.id
WHERE NOT p.in_waiting_room AND NOT h.is_copy
GROUP BY h.id, h.user_id, h.started_at, h.title, u.provider, u.email,
         coalesce(lower(p.email COLLATE "C"), p.person, 'name:' || p.name, 'row:' || p.id);

CREATE OR REPLACE VIEW occurrence_evidence AS
-- Internal: what planned_vs_held and absent_invitees rest on.
SELECT o.id AS occurrence_id, s.id AS scheduled_meeting_id, o.user_id, u.provider,
       u.email AS host_email, s.title, o.starts_at, o.ends_at,
       (SELECT h.id FROM occurrence_meetings m JOIN meeting_history h ON h.id = m.meeting_id
        WHERE m.occurrence_id = o.id
        ORDER BY coalesce(h.duration_seconds, 0) DESC, h.started_at NULLS FIRST, h.id
        LIMIT 1) AS meeting_id,
       o.is_cancelled,
       NOT o.in_doubt
       AND EXISTS (SELECT FROM sync_state c
                   WHERE c.user_id = o.user_id AND c.stream = 'scheduled_meetings'
                     AND c.covered_until >= o.starts_at)
       AND NOT EXISTS (SELECT FROM sync_failures f
                       WHERE f.user_id = o.user_id AND f.stream = 'scheduled_meetings'
                         AND f.source_id = s.source_id AND s.updated_at < o.starts_at) AS stood,
       (SELECT c.covered_until FROM sync_state c
        WHERE c.user_id = o.user_id AND c.stream = 'meeting_history'
          AND c.outcome IS DISTINCT FROM 'off'
          AND coalesce(c.covered_from, '-infinity') <= o.starts_at - interval '1 hour'
          AND (u.connection = 'account' OR c.covered_until >= s.first_seen_at - interval '10 minutes')
          AND NOT EXISTS (
              SELECT FROM sync_failures f
              WHERE f.user_id = o.user_id AND f.stream = 'meeting_history'
                AND CASE WHEN f.source_id LIKE '(meeting) %'
                         THEN substr(f.source_id, 11) IN (s.source_id, s.meeting_number)
                         ELSE coalesce(f.item_at, o.starts_at) > o.starts_at - interval '12 hours'
                              AND coalesce(f.item_at, o.starts_at) < o.starts_at + interval '12 hours'
                              AND NOT EXISTS (SELECT FROM meeting_history h
                                              WHERE h.user_id = f.user_id AND h.source_id = f.source_id)
                    END)
          AND NOT EXISTS (
              SELECT FROM meeting_history h
              WHERE h.started_at IS NULL AND h.meeting_number = s.meeting_number
                AND h.first_seen_at >= o.starts_at)
          AND NOT EXISTS (
              SELECT FROM meeting_history h
              WHERE h.started_at IS NULL AND h.meeting_number IS NULL AND h.user_id = o.user_id
                AND h.first_seen_at >= o.starts_at)
       ) AS whole_until
FROM occurrences o
JOIN scheduled_meetings s ON s.id = o.scheduled_meeting_id
JOIN users u ON u.id = o.user_id
WHERE NOT s.is_copy;

CREATE OR REPLACE VIEW planned_vs_held AS
-- Each occurrence and what became of it: held, no_show, cancelled, upcoming, or unknown where
-- the evidence is not whole. meeting_id is the longest of its meetings in occurrence_meetings.
SELECT occurrence_id, scheduled_meeting_id, user_id, provider, host_email, title, starts_at,
       ends_at, meeting_id,
       CASE
           WHEN meeting_id IS NOT NULL THEN 'held'
           WHEN starts_at > now() THEN 'upcoming'
           WHEN is_cancelled THEN 'cancelled'
           WHEN stood AND whole_until >= coalesce(ends_at, starts_at) + interval '2 hours'
           THEN 'no_show'
           ELSE 'unknown'
       END AS outcome
FROM occurrence_evidence;

CREATE OR REPLACE VIEW absent_invitees AS
-- Invitees whose address is not among those who came to any meeting of an occurrence that was
-- held. Any of its guests, who have no address, could be one of them.
SELECT v.occurrence_id, v.scheduled_meeting_id, v.meeting_id, v.user_id, v.provider, v.host_email,
       v.title, v.starts_at, i.email,
       (SELECT count(DISTINCT coalesce(p.person, 'name:' || p.name, 'row:' || p.id))
        FROM occurrence_meetings m JOIN participants p ON p.meeting_id = m.meeting_id
        WHERE m.occurrence_id = v.occurrence_id AND p.email IS NULL AND NOT p.in_waiting_room
          AND coalesce(p.person, 'id:') LIKE 'id:%') AS guests
FROM occurrence_evidence v
JOIN scheduled_meetings s ON s.id = v.scheduled_meeting_id
JOIN invitees i ON i.scheduled_meeting_id = s.id
WHERE v.starts_at <= now()
  AND v.meeting_id IS NOT NULL
  AND v.whole_until >= coalesce(v.ends_at, v.starts_at) + interval '1 hour'
  AND i.first_seen_at <= greatest(v.starts_at, s.first_seen_at)
  AND NOT EXISTS (SELECT FROM occurrence_meetings m JOIN meeting_history h ON h.id = m.meeting_id
                  WHERE m.occurrence_id = v.occurrence_id AND NOT h.has_all_participants)
  AND NOT EXISTS (SELECT FROM occurrence_meetings m JOIN participants p ON p.meeting_id = m.meeting_id
                  WHERE m.occurrence_id = v.occurrence_id AND NOT p.in_waiting_room
                    AND coalesce(lower(p.email COLLATE "C"), p.person) = lower(i.email COLLATE "C"));

CREATE OR REPLACE VIEW recording_links AS
-- Each recording with its best file: the first video that has a link. link_valid is NULL for a
-- link that does not state its expiry.
SELECT r.id AS recording_id, r.user_id, u.provider, u.email AS host_email, r.meeting_id, r.title,
       r.recorded_at, r.size_bytes, r.status, r.deleted_at,
       (SELECT count(*) FROM recording_files WHERE recording_id = r.id AND deleted_at IS NULL) AS files,
       f.id AS file_id, f.download_url, f.link_needs_token, f.browser_url, f.link_expires_at,
       CASE WHEN f.download_url IS NULL OR r.deleted_at IS NOT NULL THEN false
            WHEN f.link_needs_token THEN true
            ELSE f.link_expires_at > now()
       END AS link_valid,
       f.local_path
FROM recordings r
JOIN users u ON u.id = r.user_id
LEFT JOIN LATERAL (
    SELECT id, download_url, link_needs_token, browser_url, link_expires_at, local_path
    FROM recording_files
    WHERE recording_id = r.id AND deleted_at IS NULL
    ORDER BY download_url IS NULL, kind IS DISTINCT FROM 'video', kind IS DISTINCT FROM 'audio', id
    LIMIT 1) f ON true;

CREATE OR REPLACE VIEW storage_per_user AS
-- What each user keeps at the provider, and what the archive holds of theirs.
SELECT u.id AS user_id, u.provider, u.email AS host_email,
       (SELECT count(*) FROM recordings r WHERE r.user_id = u.id AND r.deleted_at IS NULL) AS recordings,
       (SELECT coalesce(sum(r.size_bytes), 0)::bigint FROM recordings r
        WHERE r.user_id = u.id AND r.deleted_at IS NULL) AS size_bytes,
       (SELECT coalesce(sum(f.local_bytes), 0)::bigint FROM recordings r
        JOIN recording_files f ON f.recording_id = r.id
        WHERE r.user_id = u.id AND f.local_path IS NOT NULL) AS archived_bytes
FROM users u;

CREATE OR REPLACE VIEW freshness AS
-- For each user and stream, how far a report can be trusted. last_success_at is NULL until
-- the first sync is complete.
SELECT c.user_id, u.provider, u.email AS host_email, u.state, c.stream,
       c.covered_until AS last_success_at,
       floor(extract(epoch FROM now() - c.covered_until))::bigint AS age_seconds,
       c.covered_from, c.outcome AS last_outcome, c.error AS last_error,
       (SELECT count(*) FROM sync_failures f
        WHERE f.user_id = c.user_id AND f.stream = c.stream AND NOT f.permanent) AS open_failures
FROM sync_state c
JOIN users u ON u.id = c.user_id;

CREATE OR REPLACE VIEW host_activity AS
-- What each user hosted in the last 90 days, webinars included, and whether that takes a licence.
-- The counts are NULL while nothing is known of their history, and needs_licence is false only
-- if history_complete is true.
SELECT user_id, provider, host_email, name, state, department, licence, deactivated_at,
       last_meeting_at,
       CASE WHEN is_known THEN meetings END AS meetings,
       CASE WHEN is_known THEN seconds::double precision / 60 END AS minutes,
       CASE WHEN is_known THEN long_meetings END AS meetings_over_40_minutes,
       CASE WHEN is_known THEN webinars END AS webinars,
       recordings, history_complete,
       CASE WHEN long_meetings + webinars + recordings > 0 THEN true
            WHEN history_complete THEN false
       END AS needs_licence
FROM (
    SELECT u.id AS user_id, u.provider, u.email AS host_email, u.name, u.state, u.department,
           u.licence, u.deactivated_at,
           (SELECT max(started_at) FROM meeting_history WHERE user_id = u.id AND NOT is_copy) AS last_meeting_at,
           h.meetings > 0 OR c.covered_until IS NOT NULL AS is_known,
           h.meetings, h.seconds, h.long_meetings, h.webinars,
           (SELECT count(*) FROM recordings r
            WHERE r.user_id = u.id AND r.recorded_at >= period.since) AS recordings,
           (u.connection = 'account'
            AND greatest(u.created_at, c.covered_from, '-infinity') <= period.since
            AND c.served_at >= date_trunc('second', now()) - 7 * interval '24 hours'
            AND h.timed = h.meetings
            AND NOT EXISTS (SELECT FROM sync_failures f
                            WHERE f.user_id = u.id AND f.stream = 'meeting_history'
                              AND coalesce(f.item_at, f.first_failed_at) >= period.since)
           ) IS TRUE AS history_complete
    FROM users u
    CROSS JOIN (SELECT date_trunc('second', now()) - 90 * interval '24 hours' AS since) period
    LEFT JOIN sync_state c ON c.user_id = u.id AND c.stream = 'meeting_history'
    CROSS JOIN LATERAL (
        SELECT count(*) AS meetings, count(duration_seconds) AS timed,
               coalesce(sum(duration_seconds), 0) AS seconds,
               count(*) FILTER (WHERE duration_seconds > 40 * 60) AS long_meetings,
               count(*) FILTER (WHERE kind = 'webinar') AS webinars
        FROM meeting_history
        WHERE user_id = u.id AND NOT is_copy AND started_at >= period.since) h
) hosts;
