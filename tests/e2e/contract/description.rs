//! The vendors' API descriptions, and the checks of requests and replies against them.

use std::path::Path;
use std::sync::LazyLock;

use meetsync::sandbox::{Kind, Request};
use percent_encoding::percent_decode_str;
use serde_json::Value;

use crate::contract::deviations::Flaw;
use crate::contract::schema::{self, Checker};

static BLUEJEANS: LazyLock<Value> =
    LazyLock::new(|| serde_norway::from_str(&read("bluejeans/swagger.yaml")).unwrap());
static ZOOM: LazyLock<Value> = LazyLock::new(|| {
    let (mut all, user) = (capture("zoom/openapi-account.json"), capture("zoom/openapi.json"));
    all["paths"].as_object_mut().unwrap().extend(user["paths"].as_object().unwrap().clone());
    all
});
static WEBEX: LazyLock<Value> = LazyLock::new(|| capture("webex/openapi.json"));

/// Real events, each with its timestamp and its signature by the secret token `example`.
pub const SIGNED_SAMPLES: [(&str, i64, &str); 2] = [
    (
        "zoom/real/webhook-url_validation.json",
        1_720_705_455,
        "v0=24600d6e73f3f0b287f6f3e4d21c6c5df80a2716966218c5f221ef48381d4849",
    ),
    (
        "zoom/real/webhook-meeting.started.json",
        1_720_707_175,
        "v0=6d889c7d163b3edda20a4a4daca477dc381ecb2a538ceb6a9d5cd317b4a56ce4",
    ),
];

/// A JSON file among the vendors' documents, such as `bluejeans/captured-user.json`.
pub fn capture(name: &str) -> Value {
    serde_json::from_str(&read(name)).unwrap()
}

/// The description's example of a successful reply. `path` is a template, as it spells it, or a real path.
pub fn example(kind: Kind, method: &str, path: &str) -> Value {
    let operation = Operation::find(kind, method, path).unwrap();
    let schema = [200, 201].into_iter().find_map(|status| operation.reply_schema(status));
    schema::example(document(kind), schema.expect("a reply with a body")).expect("an example")
}

/// Checks the path, method, parameters and body. Downloads, and OAuth at Zoom and Webex, are in
/// no description, and pass.
pub fn check_request(request: &Request) -> Result<(), String> {
    let Some(operation) = Operation::of(request)? else {
        return Ok(());
    };
    let mut checker = Checker::new(request.kind, document(request.kind));
    let template = operation.template;

    for (name, sent) in
        template.split('/').zip(described_path(request.kind, &request.path).split('/'))
    {
        if let Some(parameter) = operation.parameter("path", name.trim_matches(['{', '}'])) {
            let sent = percent_decode_str(sent).decode_utf8_lossy();
            check_parameter(&mut checker, &format!("{template} {name}"), parameter, &sent);
        }
    }
    for (name, sent) in url::form_urlencoded::parse(request.query.as_bytes()) {
        let place = format!("{template}?{name}");
        match operation.parameter("query", &name) {
            Some(parameter) => check_parameter(&mut checker, &place, parameter, &sent),
            None if name.starts_with("sandbox_") => {}
            None => checker.flag(&place, Flaw::Undeclared, &sent.into()),
        }
    }
    for parameter in operation.parameters("query").filter(|it| it["required"] == true) {
        let name = parameter["name"].as_str().unwrap();
        if request.param(name).is_none() {
            checker.flag(&format!("{template}?{name}"), Flaw::Missing, &Value::Null);
        }
    }
    // An update echoes fields that it does not know, and the schema for a create is only a minimum.
    checker.open = request.method == "PUT" || template.ends_with("/scheduled_meeting");
    match (operation.parameters("body").next(), request.json()) {
        (Some(parameter), Some(body)) => checker.check(template, &parameter["schema"], &body),
        (Some(_), None) => return Err(format!("{template}: the body must be JSON")),
        (None, _) if request.body.is_empty() => {}
        (None, _) => return Err(format!("{template}: takes no body")),
    }
    checker.finish()
}

/// Checks the reply to a logged request: its status is declared, and its body fits.
pub fn check_reply(request: &Request, body: &Value) -> Result<(), String> {
    let Some(operation) = Operation::of(request)? else {
        return Ok(());
    };
    let mut checker = Checker::new(request.kind, document(request.kind));
    let (template, status) = (operation.template, request.status);
    let replies = &operation.definition["responses"];
    match operation.reply_schema(status) {
        Some(schema) => checker.check(template, schema, body),
        // The redirect is described in prose only.
        None if template == "/oauth2/authorize" => {}
        None if status >= 400 && request.kind == Kind::BlueJeans => {
            checker.check(&format!("{template} (error)"), &replies["default"]["schema"], body);
        }
        // Webex's errors have no schema; this is their shape in the capture.
        None if status >= 400 && body["message"].is_string() && body["trackingId"].is_string() => {}
        // Zoom's errors have no schema; this is their shape in the notes.
        None if status >= 400 && body["code"].is_u64() && body["message"].is_string() => {}
        None if body.is_null() && replies.get(status.to_string()).is_some() => {}
        None => return Err(format!("{template}: unexpected reply {status} {body}")),
    }
    checker.finish()
}

/// Checks the body of one of Zoom's events.
pub fn check_event(body: &Value) -> Result<(), String> {
    let name = body["event"].as_str().unwrap();
    let described = &ZOOM["webhooks"][name]["post"]["requestBody"]["content"]["application/json"];
    let schema = described.get("schema").ok_or(format!("{name} is not in the description"))?;
    let mut checker = Checker::new(Kind::Zoom, &ZOOM);
    checker.check(name, schema, body);
    checker.finish()
}

struct Operation {
    template: &'static str,
    definition: &'static Value,
}

impl Operation {
    fn of(request: &Request) -> Result<Option<Self>, String> {
        let undescribed = [
            "/storage/",
            "/rec/",
            "/oauth/authorize",
            "/oauth/token",
            "/oauth/revoke",
            "/v1/authorize",
            "/v1/access_token",
        ];
        if undescribed.iter().any(|prefix| request.path.starts_with(prefix)) {
            return Ok(None);
        }
        let label = match (request.method.as_str(), request.path.as_str()) {
            ("POST", "/oauth2/token") if request.is_refresh() => "#Refresh_3Legged",
            ("POST", "/oauth2/token") => "#3Legged",
            ("DELETE", "/oauth2/token") => "#Revoke_3Legged",
            _ => "",
        };
        Self::find(request.kind, &request.method, &format!("{}{label}", request.path)).map(Some)
    }

    /// The matching operation with the fewest placeholders.
    fn find(kind: Kind, method: &str, path: &str) -> Result<Self, String> {
        let sent: Vec<_> = described_path(kind, path).split('/').collect();
        let fits = |template: &str| {
            let fits = |(part, sent): (&str, &&str)| {
                part == *sent || part.starts_with('{') && !sent.is_empty()
            };
            template.split('/').count() == sent.len() && template.split('/').zip(&sent).all(fits)
        };
        let paths = document(kind)["paths"].as_object().unwrap();
        paths
            .iter()
            .filter(|(template, _)| fits(template))
            .min_by_key(|(template, _)| template.matches('{').count())
            .and_then(|(template, item)| {
                Some(Self { template, definition: item.get(method.to_lowercase())? })
            })
            .ok_or_else(|| format!("{method} {path} is not in the description"))
    }

    fn parameters(&self, location: &'static str) -> impl Iterator<Item = &'static Value> {
        let all = self.definition["parameters"].as_array().into_iter().flatten();
        all.filter(move |parameter| parameter["in"] == location)
    }

    fn parameter(&self, location: &'static str, name: &str) -> Option<&'static Value> {
        self.parameters(location).find(|parameter| parameter["name"] == name)
    }

    fn reply_schema(&self, status: u16) -> Option<&'static Value> {
        let reply = &self.definition["responses"][status.to_string()];
        let media_types = ["application/json", "application/json;charset=UTF-8"];
        let by_media_type = || media_types.iter().find_map(|it| reply["content"][it].get("schema"));
        reply.get("schema").or_else(by_media_type)
    }
}

fn check_parameter(checker: &mut Checker, place: &str, parameter: &Value, sent: &str) {
    let schema = parameter.get("schema").unwrap_or(parameter);
    let typed =
        sent.parse().ok().filter(|value: &Value| schema["type"] != "string" && !value.is_null());
    checker.check(place, schema, &typed.unwrap_or(sent.into()));
}

/// The descriptions of Zoom and Webex leave the version to the server's URL.
fn described_path(kind: Kind, path: &str) -> &str {
    let version = match kind {
        Kind::BlueJeans => "",
        Kind::Zoom => "/v2",
        Kind::Webex => "/v1",
    };
    path.strip_prefix(version).unwrap_or(path)
}

fn document(kind: Kind) -> &'static Value {
    match kind {
        Kind::BlueJeans => &BLUEJEANS,
        Kind::Zoom => &ZOOM,
        Kind::Webex => &WEBEX,
    }
}

/// The exact text of a file under `$MEETSYNC_VENDOR_DOCS`, which is relative to the checkout.
pub fn read(name: &str) -> String {
    let dir = std::env::var_os("MEETSYNC_VENDOR_DOCS").unwrap_or("../shared/providers".into());
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(dir).join(name);
    std::fs::read_to_string(&path).unwrap_or_else(|error| panic!("{}: {error}", path.display()))
}
