-- What format 1 kept only in raw. Of its two providers, only Zoom names hosts and people.
UPDATE meeting_history SET named_host = nullif(trim(json_extract(raw, '$.host_id')), '')
WHERE user_id IN (SELECT id FROM users WHERE provider = 'zoom') AND json_valid(raw);

UPDATE scheduled_meetings SET named_host = nullif(trim(json_extract(raw, '$.host_id')), '')
WHERE user_id IN (SELECT id FROM users WHERE provider = 'zoom') AND json_valid(raw);

-- An id says something new only in a meeting where someone has no address.
UPDATE participants SET person = nullif(trim(json_extract(raw, '$.id')), '')
WHERE meeting_id IN (SELECT h.id FROM users u JOIN meeting_history h ON h.user_id = u.id
                     WHERE u.provider = 'zoom'
                       AND EXISTS (SELECT 1 FROM participants p WHERE p.meeting_id = h.id AND p.email IS NULL))
  AND json_valid(raw);

UPDATE meeting_history AS h SET has_all_participants = 1
WHERE (SELECT count(*) FROM participants WHERE meeting_id = h.id) >= max(coalesce(participant_count, 1), 1);

-- A change of host could leave a meeting under two users. Both rows stay until it is next
-- fetched, and the better one counts.
UPDATE meeting_history SET is_copy = 1 WHERE id IN (
    SELECT id FROM (
        SELECT h.id, row_number() OVER (
                   PARTITION BY h.source_id
                   ORDER BY h.started_at IS NULL, NOT h.has_all_participants,
                            h.named_host != u.source_id, h.id) AS place
        FROM meeting_history h JOIN users u ON u.id = h.user_id WHERE h.named_host IS NOT NULL)
    WHERE place > 1);

UPDATE scheduled_meetings SET is_copy = 1 WHERE id IN (
    SELECT id FROM (
        SELECT s.id, row_number() OVER (
                   PARTITION BY s.source_id
                   ORDER BY coalesce(s.deleted_at, s.retired_at) IS NOT NULL,
                            s.named_host != u.source_id, s.id DESC) AS place
        FROM scheduled_meetings s JOIN users u ON u.id = s.user_id WHERE s.named_host IS NOT NULL)
    WHERE place > 1);
