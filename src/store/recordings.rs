//! Recordings, with their files.

use rusqlite::{Connection, Result, ToSql};

use super::history;
use super::links::set_link;
use super::mirrored::{Known, Mirrored};
use super::rules::Rules;
use super::upsert::{set_digest, upsert};
use crate::model::{Kind, Recording, RecordingFile, Status, Stream, Timestamp};
use crate::support::sqlite::{execute, row, rows};

impl Mirrored for Recording {
    const STREAM: Stream = Stream::Recordings;

    fn save(
        &self,
        db: &Connection,
        user: i64,
        digest: Option<&str>,
        now: Timestamp,
    ) -> Result<bool> {
        match Rules::read(db)?.withheld {
            Some(withheld) => withheld.recording(self.clone()).write(db, user, digest, now),
            None => self.write(db, user, digest, now),
        }
    }

    fn known(db: &Connection, user: i64, source_id: &str) -> Result<Option<Known>> {
        let sql = "SELECT listing_digest, meeting_kind FROM recordings WHERE user_id = ? AND source_id = ?
                   AND deleted_at IS NULL";
        row(db, sql, (user, source_id), |row| {
            Ok(Known { digest: row.get(0)?, kind: row.get(1)?, unfinished: false })
        })
    }

    fn forgotten(
        db: &Connection,
        user: i64,
        source_id: &str,
        _: i64,
        now: Timestamp,
    ) -> Result<bool> {
        let sql = "UPDATE recordings SET deleted_at = ?1, updated_at = ?1
                   WHERE user_id = ?2 AND source_id = ?3 AND deleted_at IS NULL RETURNING id";
        let ids = rows(db, sql, (now, user, source_id), |row| row.get::<_, i64>(0))?;
        for id in &ids {
            execute(
                db,
                "UPDATE recording_files SET link_renew_at = NULL WHERE recording_id = ?",
                [id],
            )?;
        }
        Ok(!ids.is_empty())
    }
}

impl Recording {
    fn write(
        &self,
        db: &Connection,
        user: i64,
        digest: Option<&str>,
        now: Timestamp,
    ) -> Result<bool> {
        let (meeting, held_as) = match &self.meeting_source_id {
            Some(source_id) => history::look_up(db, user, source_id)?,
            None => None,
        }
        .map(|(id, known)| (id, known.kind))
        .unzip();
        // A reply that does not say is taken for a meeting.
        let kind = [self.kind].into_iter().chain(held_as).find(|kind| *kind != Kind::Meeting);
        let mut values = vec![
            ("meeting_id", &meeting as &dyn ToSql),
            ("meeting_source_id", &self.meeting_source_id),
            ("deleted_at", &None::<Timestamp>),
        ];
        if kind.is_some() {
            values.push(("meeting_kind", &kind));
        }
        if self.title.is_some() {
            values.push(("title", &self.title));
        }
        if self.recorded_at.is_some() {
            values.push(("recorded_at", &self.recorded_at));
        }
        if !self.is_worse_than_stored(db, user)? {
            values.extend([
                ("size_bytes", &self.size_bytes as &dyn ToSql),
                ("status", &self.status),
                ("raw", &self.raw),
            ]);
        }
        let saved = upsert(
            db,
            "recordings",
            [("user_id", &user), ("source_id", &self.source_id)],
            &values,
            now,
        )?;
        set_digest(db, "recordings", saved.id, digest)?;
        if saved.changed && self.host_id.is_some() {
            self.leave_former_owners(db, user, now)?;
        }
        let mut changed = saved.changed;
        for file in &self.files {
            if self.has_all_files || !undoes_finished_file(db, saved.id, file)? {
                changed |= save_file(db, saved.id, file, now)?;
            }
        }
        if !saved.created && self.has_all_files {
            changed |= drop_other_files(db, saved.id, self, now)?;
        }
        Ok(changed)
    }

    /// A recording that was transferred is gone from whoever had it before.
    fn leave_former_owners(&self, db: &Connection, user: i64, now: Timestamp) -> Result<()> {
        let sql = "SELECT r.user_id FROM recordings r INDEXED BY recordings_by_source
                   JOIN users former ON former.id = r.user_id JOIN users u ON u.id = ?1
                   WHERE r.source_id = ?2 AND r.user_id != u.id AND former.provider = u.provider
                     AND u.source_id = ?3";
        for former in rows(db, sql, (user, &self.source_id, &self.host_id), |row| row.get(0))? {
            Self::forgotten(db, former, &self.source_id, 0, now)?;
        }
        Ok(())
    }

    /// A reply that may lack files does not take a finished recording's status or size away.
    fn is_worse_than_stored(&self, db: &Connection, user: i64) -> Result<bool> {
        if self.has_all_files || (self.status == Status::Ready && self.size_bytes.is_some()) {
            return Ok(false);
        }
        let sql =
            "SELECT 1 FROM recordings WHERE user_id = ? AND source_id = ? AND status = 'ready'";
        Ok(row(db, sql, (user, &self.source_id), |_| Ok(()))?.is_some())
    }
}

fn undoes_finished_file(db: &Connection, recording: i64, file: &RecordingFile) -> Result<bool> {
    let sql = "SELECT 1 FROM recording_files WHERE recording_id = ? AND source_id = ? AND status = 'ready'";
    Ok(file.status != Status::Ready
        && row(db, sql, (recording, &file.source_id), |_| Ok(()))?.is_some())
}

fn save_file(
    db: &Connection,
    recording: i64,
    file: &RecordingFile,
    now: Timestamp,
) -> Result<bool> {
    let size = file.size_bytes.or(file.link.as_ref().and_then(|link| link.size_bytes));
    let mut values = vec![
        ("kind", &file.kind as &dyn ToSql),
        ("extension", &file.extension),
        ("status", &file.status),
        ("deleted_at", &None::<Timestamp>),
        ("raw", &file.raw),
    ];
    if size.is_some() {
        values.push(("size_bytes", &size));
    }
    let saved = upsert(
        db,
        "recording_files",
        [("recording_id", &recording), ("source_id", &file.source_id)],
        &values,
        now,
    )?;
    let Some(link) = &file.link else {
        return Ok(saved.changed);
    };
    // A link is new in every reply, which is no change to the file while the stored one is good.
    let sql = "SELECT 1 FROM recording_files WHERE id = ? AND download_url IS NOT NULL
               AND (? OR link_expires_at IS NOT NULL AND link_renew_at > ?)";
    if !saved.changed && row(db, sql, (saved.id, link.needs_token, now), |_| Ok(()))?.is_some() {
        return Ok(false);
    }
    set_link(db, saved.id, link, now).map(|()| true)
}

/// An unfinished file that is gone was a placeholder. A finished one stays, marked deleted,
/// if the recording is finished too and so its list of files is complete.
fn drop_other_files(
    db: &Connection,
    recording: i64,
    current: &Recording,
    now: Timestamp,
) -> Result<bool> {
    let sql =
        "SELECT id, source_id FROM recording_files
               WHERE recording_id = ? AND deleted_at IS NULL AND (status != 'ready' OR ? = 'ready')";
    let mut gone: Vec<(i64, String)> =
        rows(db, sql, (recording, current.status), |row| row.try_into())?;
    gone.retain(|(_, source_id)| current.files.iter().all(|file| file.source_id != *source_id));
    for (id, _) in &gone {
        execute(
            db,
            "DELETE FROM recording_files WHERE id = ? AND status != 'ready' AND local_path IS NULL",
            [id],
        )?;
        execute(
            db,
            "UPDATE recording_files SET deleted_at = ?1, updated_at = ?1, link_renew_at = NULL
             WHERE id = ?2",
            (now, id),
        )?;
    }
    Ok(!gone.is_empty())
}
