//! `export` and `report`.

use crate::harness::*;

#[test]
fn export_keeps_formulas_as_text_in_csv_and_values_exact_in_jsonl() {
    let titles = ["=1+1", "+x", "-x", "@x", " =x", "\tx", "Plain, \"quoted\"\nline é"];
    let rig = Rig::imported(solo(BlueJeans, 0, titles.len(), 0));
    rig.world().users[0]
        .history
        .iter_mut()
        .zip(titles)
        .for_each(|(past, title)| past.title = title.into());
    rig.sync();
    let stored = rig.rows("SELECT title FROM meeting_history");
    let csv = rig.ok("export meeting_history --format csv");
    let records: Vec<_> = csv::Reader::from_reader(csv.as_bytes())
        .into_records()
        .map(|record| record.unwrap()[4].to_owned())
        .collect();
    let guarded =
        |title: &String| if title.starts_with('P') { title.clone() } else { format!("'{title}") };
    assert_eq!(records, stored.iter().map(guarded).collect::<Vec<_>>());
    let lines: Vec<serde_json::Value> = rig
        .ok("export meeting_history --format jsonl")
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    assert_eq!(lines.iter().map(|line| text(&line["title"])).collect::<Vec<_>>(), stored);
    assert!(lines[0]["duration_seconds"].is_i64() && lines[0]["listing_digest"].is_null());
}

#[test]
fn export_takes_any_table_or_view_and_nothing_else() {
    let rig = Rig::synced(Spec::default());
    for name in rig.rows(
        "SELECT name FROM sqlite_master WHERE type IN ('table', 'view')
        AND name NOT LIKE 'sqlite%'",
    ) {
        assert_eq!(
            rig.ok(&format!("export {name} --format jsonl")).lines().count(),
            rig.count(&name)
        );
    }
    assert_has(&rig.exits(2, "export participant"), "did you mean participants");
    assert_has(&rig.exits(2, "export 'users; DROP TABLE users'"), "no table or view");
    assert_has(&rig.exits(2, "export usage_daily --since 2026-01-01"), "no updated_at");
    rig.edit("UPDATE meeting_history SET updated_at = '2020-01-0' || min(id, 3) || 'T00:00:00Z'");
    assert_eq!(
        rig.ok("export meeting_history --json --since 2020-01-02T00:00:00Z").lines().count(),
        47
    );
}

#[test]
fn the_report_counts_its_period_in_its_zone_and_needs_nothing_else() {
    let rig = Rig::new(solo(BlueJeans, 0, 0, 0));
    let report = |flags: &str| {
        rig.ok(&format!("report --output report.html {flags}"));
        rig.read("report.html")
    };
    assert_has(&report(""), "No meetings took place");
    for start in [
        "2025-03-02T23:30:00Z",
        "2025-03-03T10:00:00Z",
        "2025-03-04T23:30:00Z",
        "2025-03-04T23:40:00Z",
    ] {
        rig.world().add_past(0, at(start));
    }
    rig.import();
    rig.sync();
    let meetings = |count| format!("<strong>{count}</strong><span class=\"note\">meetings");
    assert_has(&report("--from 2025-03-03 --to 2025-03-04"), &meetings(3));
    let in_paris = report("--from 2025-03-03 --to 2025-03-04 --timezone Europe/Paris");
    assert_has(&in_paris, &meetings(2));
    assert_has(&in_paris, "Mon 00:00: 1");
    assert!(
        ["<script", "http:", "https:", " src="].iter().all(|outside| !in_paris.contains(outside))
    );
    assert_has(&rig.exits(2, "report --output r --from 2025-02-01 --to 2025-01-01"), "swap");
    assert_has(&rig.exits(2, "report --output data/meetings.db-wal"), "own files");
    rig.write("data/postgres.json", "{}");
    assert_has(&rig.exits(2, "report --output data/postgres.json"), "own files");
}
