DROP VIEW upcoming_meetings;
DROP VIEW usage_daily;
DROP VIEW attendance;
DROP VIEW absent_invitees;
DROP VIEW planned_vs_held;
DROP VIEW storage_per_user;

CREATE VIEW upcoming_meetings AS
-- Occurrences that have not started.
SELECT o.id AS occurrence_id, s.id AS scheduled_meeting_id, o.user_id, u.provider,
       u.email AS host_email, s.title, s.meeting_number, o.starts_at, o.ends_at, s.timezone,
       (SELECT count(*) FROM invitees i WHERE i.scheduled_meeting_id = s.id) AS invitees
FROM occurrences o
JOIN scheduled_meetings s ON s.id = o.scheduled_meeting_id
JOIN users u ON u.id = o.user_id
WHERE s.deleted_at IS NULL AND NOT s.is_copy AND u.state != 'removed'
  AND o.starts_at >= strftime('%Y-%m-%dT%H:%M:%SZ', 'now');

CREATE VIEW usage_daily AS
-- Each host's meetings, by the UTC day on which they started.
SELECT h.user_id, u.provider, u.email AS host_email, substr(h.started_at, 1, 10) AS day,
       count(*) AS meetings,
       sum(h.duration_seconds) / 60.0 AS meeting_minutes,
       sum(h.participant_seconds) / 60.0 AS participant_minutes
FROM meeting_history h
JOIN users u ON u.id = h.user_id
WHERE NOT h.is_copy
GROUP BY h.user_id, substr(h.started_at, 1, 10), u.provider, u.email;

CREATE VIEW attendance AS
-- One row for each person in each meeting, with overlapping connections counted once.
-- A person is an e-mail address, else the provider's id for them, else a name.
SELECT h.id AS meeting_id, h.user_id, u.provider, u.email AS host_email, h.title, h.started_at,
       max(p.name) AS name, max(lower(p.email)) AS email, count(*) AS connections,
       min(p.joined_at) AS first_joined_at, max(p.left_at) AS last_left_at,
       sum(p.counted_seconds) AS attended_seconds, max(p.is_moderator) AS is_moderator
FROM meeting_history h
JOIN users u ON u.id = h.user_id
JOIN participants p ON p.meeting_id = h.id
WHERE NOT p.in_waiting_room AND NOT h.is_copy
GROUP BY h.user_id, h.started_at, u.email, h.id, u.provider,
         coalesce(lower(p.email), p.person, 'name:' || p.name, 'row:' || p.id);

CREATE VIEW occurrence_evidence AS
-- Internal: what planned_vs_held and absent_invitees rest on. Every meeting that could belong
-- to the occurrence and had ended by whole_until is stored; NULL if some may be missing.
SELECT o.id AS occurrence_id, s.id AS scheduled_meeting_id, o.user_id, u.provider,
       u.email AS host_email, s.title, o.starts_at, o.ends_at,
       (SELECT h.id FROM occurrence_meetings m JOIN meeting_history h ON h.id = m.meeting_id
        WHERE m.occurrence_id = o.id
        ORDER BY coalesce(h.duration_seconds, 0) DESC, h.started_at, h.id LIMIT 1) AS meeting_id,
       o.is_cancelled,
       -- The schedule was read after the start, and still held it.
       NOT o.in_doubt
       AND EXISTS (SELECT 1 FROM sync_state c
                   WHERE c.user_id = o.user_id AND c.stream = 'scheduled_meetings'
                     AND c.covered_until >= o.starts_at)
       AND NOT EXISTS (SELECT 1 FROM sync_failures f
                       WHERE f.user_id = o.user_id AND f.stream = 'scheduled_meetings'
                         AND f.source_id = s.source_id AND s.updated_at < o.starts_at) AS stood,
       (SELECT c.covered_until FROM sync_state c
        WHERE c.user_id = o.user_id AND c.stream = 'meeting_history'
          AND coalesce(c.outcome, '') != 'off'
          AND coalesce(c.covered_from, '') <= strftime('%Y-%m-%dT%H:%M:%SZ', o.starts_at, '-1 hour')
          -- With a user's own grant, history may be found only by way of the schedule, so it must
          -- have been read in the pass that found this meeting, or since.
          AND (u.connection = 'account'
               OR c.covered_until >= strftime('%Y-%m-%dT%H:%M:%SZ', s.first_seen_at, '-10 minutes'))
          AND NOT EXISTS (
              SELECT 1 FROM sync_failures f
              WHERE f.user_id = o.user_id AND f.stream = 'meeting_history'
                AND CASE WHEN f.source_id LIKE '(meeting) %'
                         THEN substr(f.source_id, 11) IN (s.source_id, s.meeting_number)
                         ELSE abs(julianday(coalesce(f.item_at, o.starts_at)) - julianday(o.starts_at)) < 0.5
                              AND NOT EXISTS (SELECT 1 FROM meeting_history h
                                              WHERE h.user_id = f.user_id AND h.source_id = f.source_id)
                    END)
          -- A meeting without a time could be any occurrence before the day we met it.
          AND NOT EXISTS (
              SELECT 1 FROM meeting_history h
              WHERE h.started_at IS NULL AND h.meeting_number = s.meeting_number
                AND h.first_seen_at >= o.starts_at)
          AND NOT EXISTS (
              SELECT 1 FROM meeting_history h
              WHERE h.started_at IS NULL AND h.meeting_number IS NULL AND h.user_id = o.user_id
                AND h.first_seen_at >= o.starts_at)
       ) AS whole_until
FROM occurrences o
JOIN scheduled_meetings s ON s.id = o.scheduled_meeting_id
JOIN users u ON u.id = o.user_id
WHERE NOT s.is_copy;

CREATE VIEW planned_vs_held AS
-- Each occurrence and what became of it: held, no_show, cancelled, upcoming, or unknown where
-- the evidence is not whole. meeting_id is the longest of its meetings in occurrence_meetings.
SELECT occurrence_id, scheduled_meeting_id, user_id, provider, host_email, title, starts_at,
       ends_at, meeting_id,
       CASE
           WHEN meeting_id IS NOT NULL THEN 'held'
           WHEN starts_at > strftime('%Y-%m-%dT%H:%M:%SZ', 'now') THEN 'upcoming'
           WHEN is_cancelled THEN 'cancelled'
           -- A meeting may overrun, and shows up only some time after it ends.
           WHEN stood AND julianday(whole_until) >= julianday(coalesce(ends_at, starts_at), '+2 hours')
           THEN 'no_show'
           ELSE 'unknown'
       END AS outcome
FROM occurrence_evidence;

CREATE VIEW absent_invitees AS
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
WHERE v.starts_at <= strftime('%Y-%m-%dT%H:%M:%SZ', 'now')
  AND v.meeting_id IS NOT NULL
  -- A call that dropped may have been restarted, and still be running.
  AND julianday(v.whole_until) >= julianday(coalesce(v.ends_at, v.starts_at), '+1 hour')
  -- Someone who was added to a series later did not miss its earlier sittings.
  AND i.first_seen_at <= max(v.starts_at, s.first_seen_at)
  AND NOT EXISTS (SELECT 1 FROM occurrence_meetings m JOIN meeting_history h ON h.id = m.meeting_id
                  WHERE m.occurrence_id = v.occurrence_id AND NOT h.has_all_participants)
  AND NOT EXISTS (SELECT 1 FROM occurrence_meetings m JOIN participants p ON p.meeting_id = m.meeting_id
                  WHERE m.occurrence_id = v.occurrence_id AND NOT p.in_waiting_room
                    AND coalesce(lower(p.email), p.person) = lower(i.email));

CREATE VIEW storage_per_user AS
-- What each user keeps at the provider, and what the archive holds of theirs.
SELECT u.id AS user_id, u.provider, u.email AS host_email,
       (SELECT count(*) FROM recordings r WHERE r.user_id = u.id AND r.deleted_at IS NULL) AS recordings,
       (SELECT coalesce(sum(r.size_bytes), 0) FROM recordings r
        WHERE r.user_id = u.id AND r.deleted_at IS NULL) AS size_bytes,
       (SELECT coalesce(sum(f.local_bytes), 0) FROM recordings r
        JOIN recording_files f ON f.recording_id = r.id
        WHERE r.user_id = u.id AND f.local_path IS NOT NULL) AS archived_bytes
FROM users u;
