//! The consent page, which stands in for signing in and pressing Allow or Deny.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use maud::{DOCTYPE, Markup, PreEscaped, html};
use url::{Host, Url, form_urlencoded};

use super::grants::Consent;
use super::reply::{Handled, Reply};
use super::{Kind, Request, World};

/// Keeps the page small with thousands of users; `sandbox_user` reaches the rest.
const USERS_SHOWN: usize = 50;
const STYLE: &str =
    "body{font:1rem/1.6 system-ui,sans-serif;max-width:36rem;margin:2rem auto;padding:0 1rem}";

/// Refuses a repeated parameter, or one outside `known`.
pub(super) fn check_parameters(request: &Request, known: &[&str]) -> Result<(), Reply> {
    let mut seen = Vec::new();
    for (name, _) in form_urlencoded::parse(request.query.as_bytes()) {
        let is_known = known.contains(&&*name) || name == "sandbox_user" || name == "sandbox_deny";
        if !is_known || seen.contains(&name) {
            return Err(refusal(&format!("Unexpected parameter {name}.")));
        }
        seen.push(name);
    }
    Ok(())
}

/// A parameter that must be present and `valid`.
pub(super) fn require(
    request: &Request,
    name: &str,
    valid: impl Fn(&str) -> bool,
) -> Result<String, Reply> {
    let value = request.param(name).filter(|value| valid(value));
    value.ok_or_else(|| refusal(&format!("The parameter {name} is missing or invalid.")))
}

/// Checks a request of the standard flow with PKCE, which may have the parameters `also`.
pub(super) fn with_pkce(
    request: &Request,
    client_id: &str,
    scopes: Vec<&'static str>,
    also: &[&str],
) -> Result<Consent, Reply> {
    let known = [
        "response_type",
        "client_id",
        "redirect_uri",
        "state",
        "code_challenge",
        "code_challenge_method",
    ];
    check_parameters(request, &[&known, also].concat())?;
    require(request, "response_type", |value| value == "code")?;
    require(request, "code_challenge_method", |value| value == "S256")?;
    let is_digest = |text: &str| URL_SAFE_NO_PAD.decode(text).is_ok_and(|bytes| bytes.len() == 32);
    Ok(Consent {
        client_id: require(request, "client_id", |id| id == client_id)?,
        scopes,
        redirect_uri: require(request, "redirect_uri", is_loopback)?,
        challenge: Some(require(request, "code_challenge", is_digest)?),
    })
}

pub(super) fn is_loopback(uri: &str) -> bool {
    let web = Url::parse(uri).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    match web.as_ref().and_then(Url::host) {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    }
}

/// Shows the page for a valid request, or redirects with the choice made on it.
pub(super) fn decide(world: &mut World, request: &Request, consent: Consent) -> Handled {
    let mut target = Url::parse(&consent.redirect_uri).map_err(|_| refusal("Bad redirect URI."))?;
    let mut state = request.param("state");
    let mut query = target.query_pairs_mut();
    if request.param("sandbox_deny").is_some() {
        match request.kind {
            Kind::BlueJeans => {
                state = None;
                query.extend_pairs([("error", "401"), ("error_description", "Access denied")])
            }
            Kind::Zoom | Kind::Webex => query.append_pair("error", "access_denied"),
        };
    } else if let Some(email) = request.param("sandbox_user") {
        let user = world.users.iter().position(|it| it.kind == request.kind && it.email == email);
        let user = user.ok_or_else(|| refusal("There is no such user."))?;
        query.append_pair("code", &world.issue_code(user, consent));
    } else {
        return Ok(choices(world, request, &consent));
    }
    query.extend_pairs(state.map(|state| ("state", state)));
    drop(query);
    Ok(Reply::redirect(target))
}

fn choices(world: &World, request: &Request, consent: &Consent) -> Reply {
    let link = |name: &str, value: &str| {
        let value: String = form_urlencoded::byte_serialize(value.as_bytes()).collect();
        format!("{}?{}&{name}={value}", request.path, request.query)
    };
    let users = world.users.iter().filter(|user| user.kind == request.kind);
    let content = html! {
        h1 { "Sandbox for " (request.kind.name()) }
        p { "An application asks for: " (consent.scopes.join(", ")) "." }
        p { "Everyone here is made up. Choose who you are." }
        ul {
            @for user in users.take(USERS_SHOWN) {
                li { (user.name) " (" (user.email) ") " a href=(link("sandbox_user", &user.email)) { "Allow" } }
            }
        }
        p { a href=(link("sandbox_deny", "1")) { "Deny" } }
    };
    page(200, content)
}

fn refusal(reason: &str) -> Reply {
    page(400, html! { h1 { "Invalid request" } p { (reason) } })
}

pub(super) fn page(status: u16, content: Markup) -> Reply {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { "meetsync sandbox" }
                style { (PreEscaped(STYLE)) }
            }
            body { (content) }
        }
    };
    Reply::bytes(status, "text/html; charset=utf-8", page.into_string())
}
