//! The config file, the environment and secret files.

use crate::harness::*;

#[test]
fn a_bad_value_exits_2_and_names_the_key_and_the_fix() {
    let rig = Rig::new(solo(BlueJeans, 0, 0, 0));
    let good = rig.read("config.toml");
    for (key, value, fix) in [
        ("sync.concurrency", "0", "from 1 to"),
        ("sync.lookback", "3", "with its unit"),
        ("sync.since", "01/02/2024", "YYYY-MM-DD"),
        ("sync.concurency", "4", "did you mean sync.concurrency"),
        ("tokens.lookback", "3d", "did you mean sync.lookback"),
        ("bluejeans.client_secrte", "hunter2hunter2", "did you mean bluejeans.client_secret"),
        ("bluejeans.client_secret", "", "is missing"),
        ("bluejeans.scopes", "user_info,list_meeting", "did you mean list_meetings"),
        ("zoom.requests_per_second", "nan", "write a number"),
        ("zoom.api_url", "http://provider.invalid", "use https"),
        ("schedule.full", "0 0 30 2 *", "never fires"),
        ("schedule.full", "*/90 * * * *", "exceeds its field"),
        ("schedule.recordings", "hourly", "five fields"),
        ("schedule.timezone", "Europe/Pariss", "Europe/Paris"),
        ("http.public_url", "https://meetings.example.com", "http.allowed_email_domains"),
        ("log.level", "loud", "\"debug\""),
    ] {
        rig.set(key, value);
        let message = rig.exits(2, "check");
        assert_has(&message, key);
        assert_has(&message, fix);
        assert!(!message.contains("hunter2"));
        rig.write("config.toml", &good);
    }
    assert!(!rig.path("data").exists());
}

#[test]
fn a_syntax_error_gives_its_line_and_not_its_text_even_as_a_log_line() {
    let rig = Rig::new(solo(BlueJeans, 0, 0, 0));
    rig.write("config.toml", "[zoom]\nclient_secret = hunter2hunter2\n");
    let line: serde_json::Value = serde_json::from_str(&rig.exits(2, "run")).unwrap();
    assert_has(&text(&line["error"]), "line 2");
    assert!(!line.to_string().contains("hunter2"));
    rig.write("config.toml", b"[zoom]\nclient_secret = \"caf\xe9\"\n");
    assert_has(&rig.exits(2, "check"), "line 2 is not UTF-8");
}

#[test]
fn config_and_secret_files_are_read_as_windows_saves_them() {
    let rig = Rig::imported(solo(BlueJeans, 1, 1, 0));
    rig.set("bluejeans.client_secret", "");
    rig.set("bluejeans.client_secret_file", "secret.txt");
    let (config, secret) =
        (rig.read("config.toml"), rig.world().bluejeans_client_secret.clone() + "\n");
    let encodings: [fn(String) -> Vec<u8>; 3] = [
        String::into_bytes,
        |text| text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    for encode in encodings {
        for (name, text) in [("config.toml", &config), ("secret.txt", &secret)] {
            rig.write(name, encode(format!("\u{feff}{}", text.replace('\n', "\r\n"))));
        }
        rig.age_tokens();
        rig.sync();
    }
}

#[test]
fn a_windows_1252_config_and_a_written_out_date_are_read() {
    let rig = Rig::new(solo(BlueJeans, 0, 30, 0));
    let since = days_ago(30).date_naive();
    rig.set("storage.dir", "données €");
    rig.set("sync.since", since.format("%-d %B %Y").to_string());
    let config =
        format!("# Zoë’s settings\n{}", rig.read("config.toml").replace(" = ", "\u{a0}= "));
    rig.write("config.toml", encoding_rs::WINDOWS_1252.encode(&config).0);
    rig.import();
    rig.ok("sync");
    std::fs::rename(rig.path("données €"), rig.path("data")).unwrap();
    assert!((1..30).contains(&rig.count("meeting_history")));
}

#[test]
fn the_environment_overrides_the_file_and_paths_start_at_the_file() {
    let rig = Rig::new(solo(BlueJeans, 0, 0, 0));
    rig.world().bluejeans_client_id = "00123".into();
    rig.write_tokens();
    std::fs::create_dir(rig.path("etc")).unwrap();
    std::fs::rename(rig.path("config.toml"), rig.path("etc/other.toml")).unwrap();
    let mut import = rig.command("users import tokens.csv");
    import.env("MEETSYNC_CONFIG", "etc/other.toml").env("MEETSYNC_BLUEJEANS__CLIENT_ID", "00123");
    expect(0, import.output().unwrap());
    assert!(rig.path("etc/data/meetings.db").exists());
    assert_has(
        &expect(2, import.env("MEETSYNC_SYNC__LOOKBAK", "1d").output().unwrap()),
        "MEETSYNC_SYNC__LOOKBAK",
    );
    import.env_remove("MEETSYNC_SYNC__LOOKBAK").env("MEETSYNC_SYNC_LOOKBACK", "1d");
    assert_has(&expect(2, import.output().unwrap()), "did you mean MEETSYNC_SYNC__LOOKBACK");
}

#[test]
fn loopback_never_goes_through_a_proxy() {
    let rig = Rig::imported(solo(BlueJeans, 1, 1, 0));
    let proxy = Sandbox::start(solo(BlueJeans, 0, 0, 0)).unwrap();
    expect(
        0,
        rig.command("sync")
            .env("HTTP_PROXY", proxy.url())
            .env("ALL_PROXY", proxy.url())
            .output()
            .unwrap(),
    );
    assert_eq!(proxy.world().stats.requests, 0);
}

#[test]
fn init_writes_a_config_that_works_and_overwrites_none() {
    let rig = Rig::new(solo(Zoom, 0, 0, 0));
    assert_has(&rig.exits(2, "init"), "already exists");
    std::fs::remove_file(rig.path("config.toml")).unwrap();
    assert_has(
        &rig.exits(2, "init --public-url https://meet.example.com"),
        "allowed_email_domains",
    );
    rig.write("secret", rig.world().zoom_client_secret.clone());
    let id = rig.world().zoom_client_id.clone();
    let said = rig.ok(&format!(
        "init --provider zoom --client-id={id} --client-secret-file \
        secret --public-url https://meet.example.com --allow-domain example.com"
    ));
    assert_has(&said, "https://meet.example.com/callback/zoom");
    assert!(!said.contains("bluejeans"), "{said}");
    let line = "init --config other.toml --client-id id --client-secret-file later";
    assert_has(&rig.ok(line), "save the client secret in later");
    rig.set("zoom.api_url", rig.sandbox.url());
    rig.set("zoom.oauth_url", rig.sandbox.url());
    assert_has(&rig.ok("check"), "secret were accepted");
}
