//! Priorities on standard error, for the journal alone.

use std::fs::File;
use std::os::unix::fs::MetadataExt;

use crate::harness::*;

/// What a command writes to standard error, while `JOURNAL_STREAM` names the file `journal`.
fn logged(rig: &Rig, line: &str, to: &str) -> String {
    let journal = File::create(rig.path("journal")).unwrap().metadata().unwrap();
    let mut command = rig.command(line);
    command.env("JOURNAL_STREAM", format!("{}:{}", journal.dev(), journal.ino()));
    command.stderr(File::create(rig.path(to)).unwrap()).output().unwrap();
    rig.read(to)
}

#[test]
fn each_line_has_the_priority_of_its_level_and_then_the_same_json() {
    let rig = Rig::imported(solo(BlueJeans, 1, 1, 0));
    rig.set("log.level", "trace");
    rig.fail_always(Fault::status(400), lists_schedule);
    let mut log = logged(&rig, "sync", "journal");
    rig.set("sync.concurrency", 0);
    log += &logged(&rig, "run", "journal");
    let pair = |line: &str| {
        let event: serde_json::Value = serde_json::from_str(&line[3..]).unwrap();
        format!("{}{}", &line[..3], text(&event["level"]))
    };
    let mut pairs: Vec<_> = log.lines().map(pair).filter(|pair| pair != "<7>DEBUG").collect();
    pairs.sort();
    pairs.dedup();
    assert_eq!(pairs, ["<3>ERROR", "<4>WARN", "<6>INFO", "<7>TRACE"]);
}

#[test]
fn last_words_in_plain_text_are_errors_too() {
    let rig = Rig::new(solo(BlueJeans, 0, 0, 0));
    for line in ["export nothing", "run --no-such-flag"] {
        let log = logged(&rig, line, "journal");
        assert!(log.starts_with("<3>error: "), "{log}");
        assert!(log.lines().all(|line| line.starts_with("<3>")), "{log}");
    }
}

#[test]
fn an_inherited_variable_changes_nothing_when_standard_error_goes_elsewhere() {
    let rig = Rig::imported(solo(BlueJeans, 1, 1, 0));
    let log = logged(&rig, "sync", "other");
    assert_has(&log, "pass_finished");
    assert!(log.lines().all(|line| line.starts_with('{')), "{log}");
}
