//! Decides whether the schema may be written, and what it needs.

use super::definitions::{self, Stamp};
use super::inventory::{Inventory, State};
use crate::store::catalog::{Table, quote};
use crate::store::feed::{Cursor, Lost};

/// Whether a schema that another installation wrote may become ours.
#[derive(Clone, Copy, PartialEq)]
pub enum Takeover {
    Refuse,
    Allow,
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Refusal {
    #[error(
        "it has a table or view named {0} that meetsync did not make; set postgres.schema to \
         another schema"
    )]
    NotOurs(String),
    #[error(
        "another installation of meetsync writes it; set postgres.schema to another schema or, if \
         this one replaces that one, run `meetsync publish --take-over`"
    )]
    OtherInstallation,
    #[error(
        "the role lacks the permission to create it or its tables; grant it CREATE on the \
         database, or make it the schema's owner"
    )]
    NoPermission,
}

/// Which rows are to be sent.
#[derive(Clone, Debug, PartialEq)]
pub enum Start {
    After(Cursor),
    /// All of them. Where a table `holds_rows`, they are merged with those, so that readers never
    /// wait and rows that are right stay untouched.
    Afresh {
        holds_rows: Vec<bool>,
    },
}

/// The statements that bring the tables and views into shape.
#[derive(Default)]
pub struct Setup {
    pub created: Vec<String>,
    pub before_rows: Vec<String>,
    pub after_rows: Vec<String>,
}

/// The mirror's cursor, as the file judges it.
pub enum Standing {
    Missing,
    Served(Cursor),
    Lost(Lost),
}

/// Refuses a schema in which any name that we need is someone else's.
pub fn check_names(
    inventory: &Inventory,
    tables: &[Table],
    ours: &Stamp,
    takeover: Takeover,
) -> Result<(), Refusal> {
    for wanted in definitions::wanted(tables) {
        match inventory.relations.get(wanted.name).map(|relation| &relation.stamp) {
            None if !inventory.may_create => return Err(Refusal::NoPermission),
            Some(None) => return Err(Refusal::NotOurs(wanted.name.to_owned())),
            Some(Some(stamp))
                if stamp.installation != ours.installation && takeover == Takeover::Refuse =>
            {
                return Err(Refusal::OtherInstallation);
            }
            _ => {}
        }
    }
    Ok(())
}

/// A copy of a file has its original's installation. One that has gone its own way is a restore
/// if it lies in the same directory, and otherwise a second installation.
pub fn check_copy(
    state: Option<&State>,
    standing: &Standing,
    storage_dir: &str,
    takeover: Takeover,
) -> Result<(), Refusal> {
    let elsewhere = state.is_some_and(|state| state.storage_dir != storage_dir);
    match (standing, takeover) {
        (Standing::Lost(Lost::Foreign), Takeover::Refuse) if elsewhere => {
            Err(Refusal::OtherInstallation)
        }
        _ => Ok(()),
    }
}

/// `None` if everything is in shape.
pub fn setup(inventory: &Inventory, schema: &str, tables: &[Table], ours: &Stamp) -> Option<Setup> {
    let in_shape = definitions::wanted(tables).iter().all(|wanted| {
        inventory.relations.get(wanted.name).is_some_and(|found| {
            found.stamp.as_ref() == Some(ours)
                && wanted.columns.iter().all(|name| found.columns.iter().any(|has| has == name))
        })
    });
    if in_shape {
        return None;
    }
    let (mut created, mut before_rows) = (Vec::new(), Vec::new());
    // A table cannot be altered while it has checks outstanding.
    let mut after_rows = vec!["SET CONSTRAINTS ALL IMMEDIATE".to_owned()];
    if !inventory.schema_exists {
        before_rows.push(format!("CREATE SCHEMA {}", quote(schema)));
    }
    before_rows.push(definitions::create_state_table());
    for table in tables {
        let mut keys = definitions::keys(table);
        keys.retain(|key| !inventory.has_key(&table.name, &key.name));
        after_rows.extend(keys.into_iter().map(|key| key.statement));
        if let Some(found) = inventory.relations.get(&table.name) {
            let missing = table.columns.iter().filter(|new| !found.columns.contains(&new.name));
            before_rows.extend(missing.map(|column| definitions::add_column(table, column)));
        } else {
            created.push(table.name.clone());
            before_rows.push(definitions::create_table(table));
            after_rows.push(format!("ANALYZE {}", quote(&table.name)));
        }
    }
    after_rows.push(definitions::views_and_comments(tables, ours));
    Some(Setup { created, before_rows, after_rows })
}

/// The feed is followed only if the tables are as the last commit left them.
pub fn start(
    in_shape: bool,
    state: Option<&State>,
    standing: Standing,
    id_ranges: &[String],
) -> Start {
    let untouched = state.is_some_and(|state| state.id_ranges == id_ranges.join(","));
    match standing {
        Standing::Served(cursor) if in_shape && untouched => Start::After(cursor),
        _ => Start::Afresh { holds_rows: id_ranges.iter().map(|ids| !ids.is_empty()).collect() },
    }
}

#[cfg(test)]
mod tests {
    use super::super::definitions::STATE_TABLE;
    use super::super::inventory::Relation;
    use super::Refusal::*;
    use super::Takeover::*;
    use super::*;

    fn stamp(installation: &str) -> Stamp {
        Stamp { installation: installation.into(), layout: "1".into() }
    }

    fn state() -> State {
        State { cursor: String::new(), storage_dir: "/here".into(), id_ranges: "1-9,".into() }
    }

    fn cursor() -> Cursor {
        "1-1-1-0123456789abcdef".parse().unwrap()
    }

    #[test]
    fn only_our_own_names_are_written() {
        for (name, owner, may_create, takeover, expected) in [
            ("notes", None, true, Refuse, Ok(())),
            ("notes", None, false, Refuse, Err(NoPermission)),
            (STATE_TABLE, Some("us"), true, Refuse, Ok(())),
            (STATE_TABLE, Some("them"), true, Refuse, Err(OtherInstallation)),
            (STATE_TABLE, Some("them"), true, Allow, Ok(())),
            ("attendance", None, true, Allow, Err(NotOurs("attendance".into()))),
        ] {
            let relation = Relation { stamp: owner.map(stamp), ..Relation::default() };
            let relations = [(name.to_owned(), relation)].into();
            let inventory = Inventory { schema_exists: true, may_create, relations };
            assert_eq!(check_names(&inventory, &[], &stamp("us"), takeover), expected);
        }
    }

    #[test]
    fn a_file_may_be_moved_or_restored_but_not_forked() {
        for (standing, dir, takeover, expected) in [
            (Standing::Served(cursor()), "/there", Refuse, Ok(())),
            (Standing::Lost(Lost::Expired), "/there", Refuse, Ok(())),
            (Standing::Lost(Lost::Foreign), "/here", Refuse, Ok(())),
            (Standing::Lost(Lost::Foreign), "/there", Refuse, Err(OtherInstallation)),
            (Standing::Lost(Lost::Foreign), "/there", Allow, Ok(())),
        ] {
            assert_eq!(check_copy(Some(&state()), &standing, dir, takeover), expected);
        }
    }

    #[test]
    fn any_doubt_means_a_reload() {
        let afresh = |first| Start::Afresh { holds_rows: vec![first, false] };
        for (in_shape, standing, first_range, expected) in [
            (true, Standing::Served(cursor()), "1-9", Start::After(cursor())),
            (true, Standing::Served(cursor()), "", afresh(false)),
            (false, Standing::Served(cursor()), "1-9", afresh(true)),
            (true, Standing::Lost(Lost::Expired), "1-9", afresh(true)),
            (true, Standing::Missing, "1-9", afresh(true)),
        ] {
            let ranges = [first_range.to_owned(), String::new()];
            assert_eq!(start(in_shape, Some(&state()), standing, &ranges), expected);
        }
    }
}
