//! The BlueJeans client as a library: consent, then a few calls, against the built-in sandbox.
//!
//! Run it with `cargo run --example bluejeans`. The data is made up.

use anyhow::{Context, Result, ensure};
use meetsync::bluejeans::{Client, NewMeeting, Settings};
use meetsync::sandbox::{Sandbox, Spec};
use meetsync::{Session, Timestamp};

const REDIRECT_URI: &str = "http://127.0.0.1:8750/callback";

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let sandbox = Sandbox::start(Spec::default())?;
    let (client_id, client_secret, email) = {
        let world = sandbox.world();
        (
            world.bluejeans_client_id.clone(),
            world.bluejeans_client_secret.clone(),
            world.users[0].email.clone(),
        )
    };
    let settings = Settings::new(client_id, client_secret.into())?
        .with_urls(&sandbox.url(), &format!("{}/oauth2/authorize", sandbox.url()))?
        .with_scopes(&["user_info", "list_meetings", "modify_meetings", "meeting_history"]);
    let client = Client::new(settings);

    // A real application makes `state` random, and checks it when the user comes back.
    let code = press_allow(client.consent_url(REDIRECT_URI, "some-state"), &email).await?;
    let tokens = client.exchange(&code.into(), REDIRECT_URI).await?;
    let user_id = tokens.access.user_id().context("the reply names no user")?.to_owned();
    let session = Session::new(user_id, tokens.access);

    let tomorrow = Timestamp::now() + 24 * 3600;
    let created = client
        .create_meeting(&session, &NewMeeting::new("Example", tomorrow, 45 * 60, "Europe/Paris"))
        .await?;
    let meetings = client.meetings(&session).await?;
    ensure!(meetings.iter().any(|meeting| meeting.source_id == created.source_id));
    for meeting in meetings {
        println!("{} {}", meeting.source_id, meeting.title.unwrap_or_default());
    }
    println!("{} past meetings", client.history(&session, None).await?.len());
    Ok(())
}

/// Stands in for the user and their browser. Returns the code.
async fn press_allow(consent_url: url::Url, email: &str) -> Result<String> {
    let browser = reqwest::Client::builder()
        .no_proxy()
        .tls_certs_only([])
        .redirect(reqwest::redirect::Policy::none())
        .build()?;
    let reply = browser.get(consent_url).query(&[("sandbox_user", email)]).send().await?;
    let back = url::Url::parse(reply.headers().get("location").context("no redirect")?.to_str()?)?;
    Ok(back.query_pairs().find(|(name, _)| name == "code").context("no code")?.1.into())
}

#[test]
fn the_example_runs() -> Result<()> {
    main()
}
