//! A consumer's place in the feed, and its form as text.

use std::fmt;
use std::str::FromStr;

use crate::model::Timestamp;

/// An epoch's name has this many hex digits. It ends the text, so a cut cursor is no cursor.
const EPOCH_LENGTH: usize = 16;

#[derive(Clone, Debug, PartialEq)]
pub struct Cursor {
    pub(super) issued_at: Timestamp,
    /// With `epoch`, names the state of the file from which the consumer last read.
    pub(super) progress: i64,
    pub(super) epoch: String,
    /// The consumer has every update that the log holds up to this number.
    pub(super) updates: i64,
    /// One for each table.
    pub(super) marks: Vec<Mark>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Mark {
    /// The consumer has been sent every row of the table up to this id.
    pub id: i64,
    /// It has every delete from the table that the log holds up to this number.
    pub deletes: i64,
}

impl Cursor {
    /// Whether both come from one state of the file, whenever they were issued.
    pub fn is_level_with(&self, other: &Self) -> bool {
        *self == Self { issued_at: self.issued_at, ..other.clone() }
    }

    /// The consumer needs nothing that the log holds up to this number.
    pub(super) fn log_start(&self) -> i64 {
        self.marks.iter().map(|mark| mark.deletes).fold(self.updates, i64::min)
    }
}

/// Why a cursor cannot be served.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Lost {
    #[error("the cursor is older than retention.changes")]
    Expired,
    #[error("the cursor is from another meetings.db, or from before a restore")]
    Foreign,
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("this is not a cursor; give the `cursor` of a line, whole, or start again without one")]
pub struct Malformed;

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:x}-{:x}-{:x}-", self.issued_at.unix(), self.progress, self.updates)?;
        for Mark { id, deletes } in &self.marks {
            write!(f, "{id:x}-{deletes:x}-")?;
        }
        f.write_str(&self.epoch)
    }
}

impl FromStr for Cursor {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        let (numbers, epoch) = text.trim().rsplit_once('-').ok_or(Malformed)?;
        let numbers = numbers.split('-').map(|number| i64::from_str_radix(number, 16));
        let numbers: Vec<_> = numbers.collect::<Result<_, _>>().map_err(|_| Malformed)?;
        let [issued_at, progress, updates, ref marks @ ..] = numbers[..] else {
            return Err(Malformed);
        };
        let (marks, unpaired) = marks.as_chunks();
        if epoch.len() != EPOCH_LENGTH || !unpaired.is_empty() {
            return Err(Malformed);
        }
        Ok(Self {
            issued_at: Timestamp::from_unix(issued_at).ok_or(Malformed)?,
            progress,
            epoch: epoch.to_owned(),
            updates,
            marks: marks.iter().map(|&[id, deletes]| Mark { id, deletes }).collect(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cursor_reads_back_whole_or_not_at_all() {
        let text = "6b49d200-1f-3-a-2-ff-3-0123456789abcdef";
        assert_eq!(text.parse::<Cursor>().unwrap().to_string(), text);
        for end in 0..text.len() {
            assert_eq!(text[..end].parse::<Cursor>(), Err(Malformed));
        }
    }
}
