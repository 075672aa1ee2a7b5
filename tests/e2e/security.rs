//! Secrets stay in, and hostile input stays small and inert.

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::harness::*;

#[test]
fn no_secret_is_in_any_file_or_output_and_no_link_is_in_a_log() {
    let rig = Rig::new(everyone());
    rig.set("log.level", "trace");
    rig.set("archive.dir", "data/archive");
    for (user, field) in [(0, "description"), (2, "agenda"), (4, "agenda")] {
        let meeting = &mut rig.world().users[user].meetings[0];
        meeting
            .extra
            .insert(field.into(), json!(format!("Join with passcode {}.", meeting.passcode)));
    }
    let passcode = rig.world().users[0].room_passcode.clone();
    let pasted =
        format!("https://bluejeans.com/100000001/{passcode} Participant Passcode: {passcode}");
    rig.world().users[0].history[0].extra.insert("description".into(), json!(pasted));
    rig.write_tokens();
    let mut said = rig.exits(0, "users import tokens.csv");
    let daemon = rig.settled_daemon();
    daemon.wait_for("archive_finished", 1);
    for (user, kind) in [(0, BlueJeans), (2, Zoom), (4, Webex)] {
        said += &Browser::connect(&daemon, kind, &rig.email(user)).1;
        said += &rig.exits(0, &format!("meetings list --json --user {}", rig.email(user)));
    }
    said += &Browser::new().get(&format!("{}/metrics", daemon.url)).1;
    said += &daemon.stop(rustix::process::Signal::TERM);

    // A provider that quotes what it was sent, and a connection that fails with a token in its URL.
    rig.sandbox.intercept(|request, _| {
        let quote = format!("Bad {} {}", request.bearer.clone().unwrap_or_default(), request.body);
        Some(if request.method == "DELETE" {
            Fault::Reset
        } else {
            Fault::json(400, json!({"message": quote, "reason": quote}))
        })
    });
    said += &rig.exits(3, "sync");
    said += &rig.exits(3, &format!("users remove {}", rig.email(1)));
    rig.age_tokens();
    said += &rig.exits(3, "sync");
    for line in [
        "status --json",
        "users list --json",
        "report --output data/report.html",
        "backup data/copy",
    ] {
        said += &rig.exits(0, line);
    }
    assert!(!said.contains("/storage/") && !said.contains("/rec/download"));
    let mut places = rig.files("data");
    places.push(("output".into(), said.into()));
    let secrets = rig.world().secrets();
    for (place, bytes) in places {
        let contents = String::from_utf8_lossy(&bytes);
        assert_eq!(secrets.iter().find(|secret| contents.contains(*secret)), None, "in {place:?}");
    }
}

#[tokio::test]
async fn the_librarys_debug_output_holds_no_secret_or_link() {
    use meetsync::bluejeans::{Client, Settings};
    let rig = Rig::new(solo(BlueJeans, 1, 1, 1));
    let (token, url) = (rig.world().issue_refresh_token(0), rig.sandbox.url());
    let settings = {
        let world = rig.world();
        Settings::new(&world.bluejeans_client_id, world.bluejeans_client_secret.as_str().into())
    };
    let settings = settings.unwrap().with_urls(&url, &url).unwrap();
    let (client, user) = (Client::new(settings.clone()), rig.world().users[0].clone());
    let tokens = client.refresh(&token.into()).await.unwrap();
    let session = meetsync::Session::new(user.id, tokens.access.clone());
    let link =
        client.download_link(&session, &user.recordings[0].files[0].id.to_string()).await.unwrap();
    let (meetings, room) =
        (client.meetings(&session).await.unwrap(), client.room(&session).await.unwrap());
    let shown = format!("{settings:?} {tokens:?} {link:?} {meetings:?} {room:?}");
    assert!(
        !shown.contains("/storage/")
            && rig.world().secrets().iter().all(|secret| !shown.contains(secret))
    );
}

#[test]
fn a_redirect_is_never_followed_with_credentials() {
    let (rig, elsewhere) =
        (Rig::imported(everyone()), Sandbox::start(solo(Zoom, 0, 0, 0)).unwrap());
    rig.fail_always(
        Fault::status(307).header("location", format!("{}/oauth2/token", elsewhere.url())),
        |_| true,
    );
    rig.exits(3, "sync");
    rig.age_tokens();
    rig.exits(3, "sync");
    assert_eq!(elsewhere.world().stats.requests, 0);
    assert_eq!(rig.states(), ["active"; 6]);
}

#[test]
fn an_id_from_a_provider_cannot_change_the_shape_of_a_url() {
    let rig = Rig::imported(solo(BlueJeans, 0, 2, 0));
    rig.world().options.participants_in_list = false;
    rig.world().users[0].history[0].id = "../../x?y=1#z %".into();
    rig.world().users[0].history[1].id = "..".into();
    assert_has(&rig.exits(3, "sync"), "only dots");
    assert_eq!(
        rig.count_requests(|request| request
            .path
            .ends_with("/meeting_history/..%2F..%2Fx%3Fy%3D1%23z%20%25")),
        1
    );
    assert_eq!(rig.count("meeting_history"), 1);
}

#[test]
fn a_huge_or_deeply_nested_reply_is_refused() {
    let rig = Rig::imported(Spec { bluejeans_users: 4, ..spec(BlueJeans) });
    let zeros = |count| format!("[{}0]", "0,".repeat(count));
    let bodies = [
        format!("[{}]", " ".repeat(33 << 20)),
        "[".repeat(100_000) + &"]".repeat(100_000),
        zeros(2_000_000),
        zeros(50_000),
    ];
    rig.sandbox.intercept(move |request, _| {
        let body = bodies[request.user.filter(|_| lists_schedule(request))?].clone();
        Some(Fault::Reply { status: 200, headers: Vec::new(), body })
    });
    let said = rig.exits(3, "sync");
    assert_has(&said, "larger than the limit");
    assert_has(&said, "nested too deeply");
    assert_has(&said, "1200000 values");
    assert_has(&said, "50000 items");
    assert_eq!(rig.count("meeting_history"), 48);
}

#[test]
fn the_listener_bounds_the_size_time_and_number_of_requests() {
    let rig = Rig::new(solo(BlueJeans, 0, 0, 0));
    let daemon = rig.daemon();
    let connect = || TcpStream::connect(daemon.url.trim_start_matches("http://")).unwrap();
    let answer = |mut socket: TcpStream| {
        let mut start = [0; 12];
        socket.set_read_timeout(Some(millis(60_000))).unwrap();
        let length = socket.read(&mut start).unwrap();
        String::from_utf8_lossy(&start[..length]).into_owned()
    };
    let mut large = connect();
    let _ = write!(large, "GET / HTTP/1.1\r\nx: {}", "a".repeat(40_000));
    assert_eq!(answer(large), "HTTP/1.1 431");

    let silent: Vec<_> = (0..512).map(|_| connect()).collect();
    assert_eq!(answer(connect()), "HTTP/1.1 503");
    assert!(silent.into_iter().all(|socket| answer(socket).is_empty()));
    assert_eq!(Browser::new().get(&daemon.url).0, 200);
}

#[test]
fn users_text_stays_text_in_tables_terminals_and_pages() {
    let hostile =
        "\u{1b}]0;x\u{7}\u{9b}2J\u{202e}'); DROP TABLE users; --<script>alert(1)</script>";
    let rig = Rig::new(solo(BlueJeans, 4, 8, 0));
    let email = rig.email(0);
    rig.world().users[0].name = format!("A {hostile}");
    rig.world().users[0].meetings.iter_mut().for_each(|meeting| meeting.title = hostile.into());
    rig.import();
    rig.sync();
    let list = format!("meetings list --user {email}");
    for line in [&list, &format!("{list} --json"), "users list", "export users --format jsonl"] {
        assert!(!rig.ok(line).contains(['\u{1b}', '\u{7}', '\u{9b}', '\u{202e}']), "{line}");
    }
    assert_eq!(rig.json(&list)[0]["title"], hostile);
    rig.ok("report --output report.html");
    let page = rig.read("report.html");
    assert!(page.contains("&lt;script&gt;") && !page.contains("<script"));
}
