//! The report's figures on a whole staff: licences, and departments.

use rusqlite::{Connection, Result};

use crate::model::Timestamp;
use crate::support::sqlite::rows;

/// Someone with a licence who is not known to have needed it in the last 90 days.
pub struct SpareLicence {
    pub holder: String,
    pub department: Option<String>,
    pub last_meeting_at: Option<Timestamp>,
    pub meetings: Option<i64>,
    /// If not, their history is incomplete, and may hide a need.
    pub is_certain: bool,
}

#[derive(Default)]
pub struct Licences {
    pub held: i64,
    /// The certain ones first, and among them the longest idle.
    pub spare: Vec<SpareLicence>,
}

pub struct Department {
    /// `None` for the users who have none.
    pub name: Option<String>,
    pub hosts: i64,
    pub meetings: i64,
    pub seconds: i64,
}

/// Those of users who are still there: a deactivated user holds none.
pub fn licences(db: &Connection) -> Result<Licences> {
    let sql = "SELECT coalesce(host_email, name, 'user ' || user_id) AS holder, department,
                      last_meeting_at, meetings, needs_licence
               FROM host_activity
               WHERE licence = 'licensed' AND deactivated_at IS NULL AND state != 'removed'
               ORDER BY needs_licence IS NULL, last_meeting_at, holder";
    let mut licences = Licences::default();
    rows(db, sql, [], |row| {
        let (holder, department, last_meeting_at, meetings, is_needed): (_, _, _, _, Option<bool>) =
            row.try_into()?;
        licences.held += 1;
        if is_needed != Some(true) {
            let is_certain = is_needed.is_some();
            licences.spare.push(SpareLicence {
                holder,
                department,
                last_meeting_at,
                meetings,
                is_certain,
            });
        }
        Ok(())
    })?;
    Ok(licences)
}

/// By the host's department as it is now, the busiest first. Empty if nobody has one.
pub fn departments(db: &Connection, bounds: (Timestamp, Timestamp)) -> Result<Vec<Department>> {
    // As an EXISTS in the query below, SQLite would run this again for every user.
    if !db.prepare("SELECT 1 FROM users WHERE department IS NOT NULL")?.exists([])? {
        return Ok(Vec::new());
    }
    let sql = "SELECT u.department, count(DISTINCT h.user_id), count(h.id),
                      CAST(total(h.duration_seconds) AS INTEGER) AS seconds
               FROM users u
               LEFT JOIN meeting_history h ON h.user_id = u.id AND NOT h.is_copy
                    AND h.started_at >= ? AND h.started_at < ?
               GROUP BY u.department ORDER BY u.department IS NULL, seconds DESC, u.department";
    rows(db, sql, bounds, |row| {
        let (name, hosts, meetings, seconds) = row.try_into()?;
        Ok(Department { name, hosts, meetings, seconds })
    })
}
