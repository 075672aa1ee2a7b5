//! A consumer of the feed, and the file's public rows to hold it against.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::harness::*;

#[derive(Default)]
pub struct Consumer {
    pub cursor: Option<String>,
    rows: BTreeMap<(String, i64), Value>,
}

impl Consumer {
    /// The lines that it has yet to apply.
    #[track_caller]
    pub fn pending(&self, rig: &Rig) -> Vec<Value> {
        let after = self.cursor.as_ref().map(|cursor| format!("--after {cursor}"));
        lines(&rig.ok(&format!("changes {}", after.unwrap_or_default())))
    }

    pub fn apply(&mut self, lines: &[Value]) {
        for line in lines {
            let key = (text(&line["table"]), line["id"].as_i64().unwrap());
            match line["op"].as_str().unwrap() {
                "upsert" => self.rows.insert(key, line["row"].clone()),
                "delete" => self.rows.remove(&key),
                other => panic!("unknown op {other}"),
            };
            self.cursor = Some(text(&line["cursor"]));
        }
    }

    /// Applies what is pending, which must leave exactly the file's rows. Returns those lines.
    #[track_caller]
    pub fn catch_up(&mut self, rig: &Rig) -> Vec<Value> {
        let lines = self.pending(rig);
        self.apply(&lines);
        let mut stored = BTreeMap::new();
        for table in public_tables(rig) {
            let rows = public_rows(rig, &table).into_iter();
            stored.extend(rows.map(|row| ((table.clone(), row["id"].as_i64().unwrap()), row)));
        }
        for key in stored.keys().chain(self.rows.keys()) {
            assert_eq!(self.rows.get(key), stored.get(key), "{key:?}");
        }
        lines
    }

    pub fn holds(&self, part: &str) -> bool {
        self.rows.values().any(|row| row.to_string().contains(part))
    }
}

pub fn lines(output: &str) -> Vec<Value> {
    output.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

pub fn public_tables(rig: &Rig) -> Vec<String> {
    rig.rows(
        "SELECT name FROM sqlite_master
         WHERE type = 'table' AND name NOT LIKE 'sqlite%' AND name NOT LIKE 'sync%'
           AND sql NOT GLOB '*-- Internal*'",
    )
}

/// The rows of a table or view, less the columns that its definition marks as internal.
pub fn public_rows(rig: &Rig, name: &str) -> Vec<Value> {
    let definition = rig.value(&format!("SELECT sql FROM sqlite_master WHERE name = '{name}'"));
    let is_internal = |column: &str| {
        let pattern = format!(r"\b{column} +[A-Z][A-Z0-9' ]*(/\*|,(.*\*/,)? +--) internal");
        regex_lite::Regex::new(&pattern).unwrap().is_match(&definition)
    };
    let mut columns = rig.rows(&format!("SELECT name FROM pragma_table_info('{name}')"));
    columns.retain(|column| !is_internal(column));
    let mut rows = lines(&rig.ok(&format!("export {name} --json")));
    for row in &mut rows {
        row.as_object_mut().unwrap().retain(|column, _| columns.contains(column));
    }
    rows
}
