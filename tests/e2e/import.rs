//! `users import`.

use crate::harness::*;

#[test]
fn bad_rows_are_reported_by_line_and_good_ones_kept() {
    let rig = Rig::new(Spec::default());
    rig.write_tokens();
    let good = rig.read("tokens.csv");
    let repeat = good.lines().nth(1).unwrap();
    rig.write("tokens.csv", format!("{good}\nbluejeans,deadtoken\nzoom,deadtoken\nwebex,abc\nzoom,\nzoom,1.2E+31\n{repeat}\n"));
    let output = rig.exits(3, "users import tokens.csv");
    for line in 7..=11 {
        assert_has(&output, &format!("line {line}: failed"));
    }
    assert_has(&output, "4 imported, 1 skipped, 5 failed");
    assert!(!output.contains("deadtoken"));
    rig.sync();
}

#[test]
fn importing_a_file_again_sends_no_spent_token() {
    let rig = Rig::imported(Spec::default());
    assert_eq!(rig.json("users import tokens.csv")["skipped"], 4);
    assert_eq!(rig.count_requests(Request::is_refresh), 4);
    rig.sync();
}

#[test]
fn a_token_is_kept_if_its_owner_cannot_be_looked_up() {
    for kind in BOTH {
        let rig = Rig::new(solo(kind, 1, 1, 0));
        rig.write_tokens();
        rig.fail_always(Fault::status(400), Request::is_api);
        // BlueJeans names the user in the token reply, so that row counts as imported.
        rig.exits(if kind == Zoom { 3 } else { 0 }, "users import tokens.csv");
        rig.mend();
        rig.sync();
    }
}

#[test]
fn the_file_is_read_as_spreadsheets_save_it() {
    let utf16 = |text: &str| {
        format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()
    };
    type Form<'a> = &'a dyn Fn(&str) -> Vec<u8>;
    let forms: [Form; 5] = [
        &|token| format!("\u{feff}provider,refresh_token\r\nbluejeans,{token}\r\n\r\n").into(),
        &|token| utf16(&format!("Provider\tRefresh Token\r\nBlueJeans\t{token}\r\n")),
        &|token| {
            [b"name; REFRESH-TOKEN ;provider\nZo\xeb;", token.as_bytes(), b"\xa0;bluejeans\n;;\n"]
                .concat()
        },
        &|token| {
            format!(
                "Our tokens, 2026\n\nprovider,note,refresh_token\nbluejeans,\"a, b\nc\",\"{token}\""
            )
            .into()
        },
        &|token| format!("sep=;\rprovider;refresh_token\r bluejeans ; {token} \r").into(),
    ];
    let rig = Rig::new(solo(BlueJeans, 0, 0, 0));
    for form in forms {
        let token = rig.world().issue_refresh_token(0);
        rig.write("tokens.csv", form(&token));
        let result = rig.json("users import tokens.csv");
        assert_eq!((&result["imported"], &result["failed"]), (&json!(1), &json!(0)));
    }
}

#[test]
fn an_ambiguous_or_oversized_file_is_refused_before_any_token_is_used() {
    let rig = Rig::new(spec(BlueJeans));
    for (contents, cause) in [
        ("bluejeans,abc\n".to_owned(), "no header line"),
        ("provider,refresh_token,Refresh Token\nzoom,a,b\n".into(), "more than one column"),
        ("provider,refresh_token,note\nzoom,a,\"open\nzoom,b,c\n".into(), "line 2 is never closed"),
        ("PK\u{3}\u{4}".into(), "save it as CSV"),
        (format!("provider,refresh_token\n{}", "zoom,a\n".repeat(100_001)), "100000 rows"),
        ("x".repeat(33 << 20), "larger than the limit"),
    ] {
        rig.write("tokens.csv", contents);
        assert_has(&rig.exits(2, "users import tokens.csv"), cause);
    }
    assert_eq!(rig.world().stats.requests, 0);
}

#[test]
fn users_imported_beside_a_daemon_are_synced_at_once() {
    let rig = Rig::new(Spec::default());
    let _daemon = rig.daemon();
    rig.import();
    rig.wait_until_mirrored();
    assert_eq!(rig.world().stats.refreshes, 4);
}

#[test]
fn a_token_with_too_few_scopes_does_not_replace_a_grant_that_works() {
    let rig = Rig::imported(solo(BlueJeans, 1, 1, 0));
    rig.world().options.consent_ends_grant = false;
    rig.world().users[0].withheld_scopes = vec!["meeting_history".into()];
    rig.write_tokens();
    assert_has(&rig.exits(3, "users import tokens.csv"), "lacks meeting_history");
    rig.world().users[0].withheld_scopes.clear();
    rig.sync();
}
