//! What users see. Each page says what happened and what to do next.

use axum::http::StatusCode;
use axum::response::{Html, IntoResponse, Response};
use maud::{DOCTYPE, Markup, PreEscaped, html};

use crate::config::Http;
use crate::provider::Facts;
use crate::services::Services;

/// How a trip to the provider ended.
pub enum Ending {
    Connected { who: String, missing: Vec<String> },
    Denied,
    UnknownState,
    CodeExpired,
    MissingScopes(Vec<String>),
    DomainNotAllowed(Option<String>),
    Failed,
}

pub fn landing(services: &Services) -> Response {
    let config = services.config();
    let connectable = || services.providers.iter().filter(|provider| provider.consent().is_some());
    let body = html! {
        p { "Your organisation uses meetsync to report on meetings. Connect once, and it keeps a \
             copy of:" }
        ul {
            li { "your name, e-mail address and time zone" }
            li { "the meetings that you schedule, and who is invited" }
            li { "your past meetings, and who attended for how long" }
            @if config.archive.dir.is_some() {
                li { "your recordings, and links to them" }
            } @else {
                li { "download links to your recordings" }
            }
        }
        @for provider in connectable().filter(|provider| provider.policy().may_write) {
            p { "With " (provider.facts().label) ", your administrator can also change your meetings and \
                 personal room through it." }
        }
        @for provider in connectable().map(|provider| provider.facts()) {
            a.button href=(config.http.connect_url(provider.name)) { "Connect " (provider.label) }
        }
        @for provider in services.providers.iter().filter(|provider| provider.account().is_some()) {
            p { "Your organisation's " (provider.facts().label) " account is connected already, so its \
                 users have nothing to do here." }
        }
        p.soft { "meetsync never sees your password. To stop, remove the app in your provider's \
                  settings, or ask your administrator." }
    };
    page(StatusCode::OK, "", "Connect your meetings", &body)
}

pub fn not_found(http: &Http) -> Response {
    let body = html! {
        p { "There is no page at this address." }
        a.button href={ (http.public_url) "/" } { "Go to the start" }
    };
    page(StatusCode::NOT_FOUND, "bad", "Page not found", &body)
}

pub fn ending(http: &Http, provider: &Facts, ending: &Ending) -> Response {
    let label = provider.label;
    let scopes = |names: &[String]| html! { ul { @for name in names { li { code { (name) } } } } };
    let (status, title, body) = match ending {
        Ending::Connected { who, missing } => {
            let body = html! {
                p { "meetsync now keeps the " (label) " meetings of " strong { (who) } " up to date." }
                @if !missing.is_empty() {
                    p { "These permissions are missing, so what depends on them is off. Ask your \
                        administrator to add the scopes to the app, then connect again." }
                    (scopes(missing))
                }
                p { "You can close this page." }
            };
            return page(StatusCode::OK, "good", "You are connected", &body);
        }
        Ending::Denied => (
            StatusCode::FORBIDDEN,
            "Access was not granted",
            html! {
                p { "The request was denied at " (label) ", so nothing has changed. If that was \
                    a mistake, try again and allow it." }
            },
        ),
        Ending::UnknownState => (
            StatusCode::BAD_REQUEST,
            "This link has expired",
            html! {
                p { "It was used already, is over ten minutes old, or was opened in another \
                     browser. Start again here, with cookies allowed." }
            },
        ),
        Ending::CodeExpired => (
            StatusCode::BAD_REQUEST,
            "The sign-in has expired",
            html! {
                p { (label) " did not accept its one-time code, which lasts only moments. Try \
                    again. If this keeps happening, ask your administrator to run " code { "meetsync check" } "." }
            },
        ),
        Ending::MissingScopes(names) => (
            StatusCode::FORBIDDEN,
            "A permission is missing",
            html! {
                p { (label) " did not grant these scopes:" }
                (scopes(names))
                p { "Try again and allow them all. If they are not offered, ask your \
                     administrator to add them to the app." }
            },
        ),
        Ending::DomainNotAllowed(email) => (
            StatusCode::FORBIDDEN,
            "This account is not allowed",
            html! {
                p { strong { (email.as_deref().unwrap_or("Your account")) } " is left out here, or is not in an e-mail domain that may connect, so nothing was kept." }
                p { "Sign in to " (label) " with your work account and try again, or ask your \
                    administrator." }
            },
        ),
        Ending::Failed => (
            StatusCode::BAD_GATEWAY,
            "Something went wrong",
            html! {
                p { "The connection to " (label) " could not be completed. Try again in a \
                    minute. If this keeps happening, tell your administrator: meetsync's log has \
                    the cause." }
            },
        ),
    };
    page(
        status,
        "bad",
        title,
        &html! { (body) a.button href=(http.connect_url(provider.name)) { "Try again" } },
    )
}

fn page(status: StatusCode, mood: &str, title: &str, body: &Markup) -> Response {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                link rel="icon" href="data:,";
                title { (title) " · meetsync" }
                style { (PreEscaped(include_str!("style.css"))) }
            }
            body { main class=(mood) { p.soft { "meetsync" } h1 { (title) } (body) } }
        }
    };
    (status, Html(page.into_string())).into_response()
}
