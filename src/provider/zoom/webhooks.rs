//! Zoom's events. Their bodies hold passcodes and download tokens, so only ids leave here.

use chrono::DateTime;
use hmac::{Hmac, KeyInit, Mac};
use reqwest::header::HeaderMap;
use secrecy::{ExposeSecret, SecretString};
use sha2::Sha256;

use super::client::Client;
use super::settings::Settings;
use crate::model::{HOUR, Timestamp};
use crate::provider::json::{Json, with_parsed};
use crate::provider::{Delivery, Hint, Refusal, Topic, Webhooks};

/// Zoom's last retry comes 85 minutes after the event, and may carry the first signature.
const OLDEST: i64 = 2 * HOUR;

impl Webhooks for Client {
    fn receive(
        &self,
        headers: &HeaderMap,
        body: &[u8],
        now: Timestamp,
    ) -> Result<Delivery, Refusal> {
        let settings = self.settings();
        let header =
            |name| headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default();
        let (sent_at, signature) = (header("x-zm-request-timestamp"), header("x-zm-signature"));
        let mut secrets = settings.webhook_secrets.iter();
        let secret = secrets.find(|secret| is_signed(secret, sent_at, signature, body, now));
        let secret = secret.ok_or(Refusal::NotAuthentic)?;
        with_parsed(body, |event| read(event?, secret, &settings)).ok_or(Refusal::Malformed)
    }
}

fn signer(secret: &SecretString) -> Option<Hmac<Sha256>> {
    Hmac::new_from_slice(secret.expose_secret().as_bytes()).ok()
}

/// The comparison takes the same time wherever the signature differs.
fn is_signed(
    secret: &SecretString,
    sent_at: &str,
    signature: &str,
    body: &[u8],
    now: Timestamp,
) -> bool {
    let signature = signature.strip_prefix("v0=").and_then(|digits| hex::decode(digits).ok());
    let matches = signer(secret).zip(signature).is_some_and(|(signer, signature)| {
        signer
            .chain_update(format!("v0:{sent_at}:"))
            .chain_update(body)
            .verify_slice(&signature)
            .is_ok()
    });
    let sent_at = sent_at.parse().ok().and_then(Timestamp::from_unix);
    matches && sent_at.is_some_and(|sent_at| (now - sent_at).abs() <= OLDEST)
}

fn read(event: Json, secret: &SecretString, settings: &Settings) -> Option<Delivery> {
    let (name, payload) = (event.str("event")?, event.get("payload"));
    if name == "endpoint.url_validation" {
        let token = payload.str("plainToken")?;
        let answer = hex::encode(signer(secret)?.chain_update(token).finalize().into_bytes());
        return Some(Delivery::Challenge(
            serde_json::json!({"plainToken": token, "encryptedToken": answer}),
        ));
    }
    let is_ours = |id: &String| payload.id("account_id").is_none_or(|named| named == *id);
    let of_account = settings.account.as_ref().is_some_and(|account| is_ours(&account.id));
    let client_id = settings.user_app.as_ref().map(|app| app.client_id.as_str());
    let host = payload.get("object").id("host_id");
    let hint = |(topic, id)| Hint { topic, id, host: host.clone(), of_account };
    Some(Delivery::Hints(subjects(name, payload, client_id).into_iter().map(hint).collect()))
}

fn subjects(event: &str, payload: Json, client_id: Option<&str>) -> Vec<(Topic, String)> {
    let object = payload.get("object");
    let one = |topic, key| Vec::from_iter(object.id(key).map(|id| (topic, id)));
    let each = |key| object.list(key).into_iter().flatten();
    match event.split_once('.').unwrap_or((event, "")) {
        ("meeting", "created" | "updated" | "deleted" | "recovered" | "permanently_deleted") => {
            one(Topic::Meeting, "id")
        }
        ("webinar", "created" | "updated" | "deleted") => one(Topic::Webinar, "id"),
        ("meeting", "ended") => one(Topic::PastMeeting, "uuid"),
        ("webinar", "ended") => one(Topic::PastWebinar, "uuid"),
        (
            "recording",
            "completed" | "transcript_completed" | "trashed" | "deleted" | "recovered" | "renamed",
        ) => one(Topic::Recording, "uuid"),
        ("recording", "batch_trashed" | "batch_deleted" | "batch_recovered") => {
            let listed = each("meeting_uuids").filter_map(Json::as_text);
            let nested = each("meetings").filter_map(|meeting| meeting.id("meeting_uuid"));
            listed.chain(nested).map(|uuid| (Topic::Recording, uuid)).collect()
        }
        (
            "user",
            "created"
            | "activated"
            | "deactivated"
            | "deleted"
            | "disassociated"
            | "invitation_accepted",
        ) => {
            vec![(Topic::Members, String::new())]
        }
        ("app_deauthorized", "")
            if payload.str("client_id").is_none_or(|id| Some(id) == client_id) =>
        {
            let at = payload
                .str("deauthorization_time")
                .and_then(|at| DateTime::parse_from_rfc3339(at).ok());
            let at = at.map(|at| at.timestamp_millis());
            Vec::from_iter(payload.id("user_id").map(|user| (Topic::Removal(at), user)))
        }
        _ => Vec::new(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_signature_covers_the_secret_the_time_and_every_byte() {
        let (secret, body) = (SecretString::from("made-up"), b"{}".as_slice());
        let sent = Timestamp::from_unix(1_800_000_000).unwrap();
        let digest = signer(&secret).unwrap().chain_update("v0:1800000000:{}").finalize();
        let good = format!("v0={}", hex::encode(digest.into_bytes()));
        assert!(is_signed(&secret, "1800000000", &good, body, sent + OLDEST));
        assert!(!is_signed(&secret, "1800000000", &good, body, sent + OLDEST + 1));
        assert!(!is_signed(&secret, "1800000001", &good, body, sent));
        assert!(!is_signed(&secret, "1800000000", &good, b"{} ", sent));
        assert!(!is_signed(&"other".into(), "1800000000", &good, body, sent));
        for short in ["", "v0=", &good[..13]] {
            assert!(!is_signed(&secret, "1800000000", short, body, sent));
        }
    }
}
