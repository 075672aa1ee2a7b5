//! The demo's company.

use std::io::{BufRead, BufReader};

use serde_json::Value;

use crate::harness::*;

#[test]
fn the_demo_stores_all_that_its_sandbox_holds_and_reports_on_the_company() {
    let rig = Rig::new(solo(Zoom, 0, 0, 0));
    let mut demo = rig.spawn("demo --dir show --keep-running");
    let mut said = BufReader::new(demo.stdout.take().unwrap()).lines().map(Result::unwrap);
    assert!(said.any(|line| line.starts_with("Still running")));
    let config: toml::Table = rig.read("show/config.toml").parse().unwrap();
    let sandbox = config["zoom"]["api_url"].as_str().unwrap();
    let (_, stats) = Browser::new().get(&format!("{sandbox}/sandbox/stats"));
    demo.kill().unwrap();
    demo.wait().unwrap();

    let held: Value = serde_json::from_str(&stats).unwrap();
    let db = rusqlite::Connection::open(rig.path("show/meetings.db")).unwrap();
    for (table, total) in [
        ("meeting_history", "past_meetings"),
        ("participants", "participants"),
        ("recordings", "recordings"),
    ] {
        assert_eq!(rows(&db, &format!("SELECT count(*) FROM {table}")), [held[total].to_string()]);
    }
    let needs = "SELECT DISTINCT needs_licence FROM host_activity
                 WHERE provider = 'zoom' ORDER BY 1";
    assert_eq!(rows(&db, needs), ["0", "1"]);
    let report = rig.read("show/report.html");
    assert_has(&report, "Who has a licence");
    assert_has(&report, "Engineering");
}
