//! Signed, expiring links, and the object store that serves them.

use std::ops::Range;

use chrono::{DateTime, Utc};
use sha2::{Digest, Sha256};

use super::reply::{Handled, Reply};
use super::{File, FileKind, Kind, LinkExpiry, Request, World};

/// What a signature covers besides the path. It travels inside the signature, so links need no state.
struct Terms {
    issued: i64,
    seconds: i64,
    nonce: i64,
}

pub(super) fn is_storage(request: &Request) -> bool {
    request.path.starts_with("/storage/")
}

/// A link that differs from every earlier one.
pub(super) fn link(world: &World, user: usize, file: &File) -> String {
    let (provider, extension) = (world.users[user].kind.name(), format(file).0);
    let path = format!("/storage/{provider}/{user}/{}.{extension}", file.id);
    let (lifetime, style) = match world.users[user].kind {
        Kind::BlueJeans | Kind::Zoom => (world.options.link_lifetime, world.options.link_expiry),
        Kind::Webex => (world.options.webex.link_lifetime, LinkExpiry::Issued),
    };
    let terms = Terms {
        issued: Utc::now().timestamp(),
        seconds: lifetime.as_secs().min(u32::MAX.into()) as i64,
        nonce: fastrand::i64(0..1 << 32),
    };
    format!("{}{path}?{}", world.url, signed_query(world, &path, &terms, style))
}

pub(super) fn serve(world: &World, request: &Request) -> Reply {
    download(world, request).unwrap_or_else(|refusal| refusal)
}

/// The file's extension and media type.
pub(super) fn format(file: &File) -> (&'static str, &'static str) {
    match file.kind {
        FileKind::Video => ("mp4", "video/mp4"),
        FileKind::Audio => ("m4a", "audio/mp4"),
        FileKind::Transcript => ("vtt", "text/vtt"),
        FileKind::Timeline => ("json", "application/json"),
    }
}

fn download(world: &World, request: &Request) -> Handled {
    if request.method != "GET" {
        return Err(error(405, "MethodNotAllowed"));
    }
    if request.authorization.is_some() {
        return Err(error(400, "InvalidArgument"));
    }
    verified_terms(world, request)
        .filter(|terms| Utc::now().timestamp() < terms.issued + terms.seconds)
        .ok_or_else(|| error(403, "AccessDenied"))?;
    let file = find(world, request).ok_or_else(|| error(404, "NoSuchKey"))?;
    let (bytes, media_type) = (file.bytes(), format(file).1);
    let size = bytes.len();
    let reply = match request.range.as_deref().and_then(|header| parse_range(header, size)) {
        None => Reply::bytes(200, media_type, bytes),
        Some(range) if range.is_empty() => {
            error(416, "InvalidRange").header("content-range", format!("bytes */{size}"))
        }
        Some(Range { start, end }) => Reply::bytes(206, media_type, &bytes[start..end])
            .header("content-range", format!("bytes {start}-{}/{size}", end - 1)),
    };
    Ok(reply.header("accept-ranges", "bytes").header("etag", format!("\"{}-{size}\"", file.id)))
}

fn find<'a>(world: &'a World, request: &Request) -> Option<&'a File> {
    let [_, _, user, name] = request.segments()[..] else {
        return None;
    };
    let user = world.users.get(user.parse::<usize>().ok()?)?;
    let (recording, file) = user.file(name.split_once('.')?.0.parse().ok()?)?;
    (file.ready && !recording.binned && !recording.downloads_prevented).then_some(file)
}

fn signed_query(world: &World, path: &str, terms: &Terms, style: LinkExpiry) -> String {
    let Terms { issued, seconds, nonce } = *terms;
    let signed = format!("{issued:x}-{seconds:x}-{nonce:x}");
    let digest = Sha256::digest(format!("{} {path} {signed}", world.link_key));
    let signature = format!("{signed}-{}", hex::encode(&digest[..16]));
    match style {
        LinkExpiry::Expires => {
            format!("Expires={}&Signature={signature}", issued.saturating_add(seconds))
        }
        LinkExpiry::Amz => format!(
            "X-Amz-Algorithm=AWS4-HMAC-SHA256&X-Amz-Date={}&X-Amz-Expires={seconds}\
             &X-Amz-Signature={signature}",
            DateTime::from_timestamp(issued, 0).unwrap_or_default().format("%Y%m%dT%H%M%SZ"),
        ),
        LinkExpiry::Issued => format!("timestamp={issued}000&ticket={signature}"),
        LinkExpiry::Hidden => format!("Signature={signature}"),
    }
}

/// The terms of a link that is exactly as it was issued.
fn verified_terms(world: &World, request: &Request) -> Option<Terms> {
    let (_, signature) = request.query.rsplit_once('=')?;
    let mut parts = signature.split('-');
    let mut next = || i64::from_str_radix(parts.next()?, 16).ok();
    let terms = Terms { issued: next()?, seconds: next()?, nonce: next()? };
    let is_intact = [LinkExpiry::Expires, LinkExpiry::Amz, LinkExpiry::Issued, LinkExpiry::Hidden]
        .into_iter()
        .any(|style| signed_query(world, &request.path, &terms, style) == request.query);
    is_intact.then_some(terms)
}

/// A malformed header is ignored, as RFC 9110 allows; an unsatisfiable one gives an empty range.
fn parse_range(header: &str, size: usize) -> Option<Range<usize>> {
    Some(match header.strip_prefix("bytes=")?.split_once('-')? {
        ("", tail) => size.saturating_sub(tail.parse().ok()?)..size,
        (first, "") => first.parse().ok()?..size,
        (first, last) => {
            first.parse().ok()?..size.min(last.parse::<usize>().ok()?.saturating_add(1))
        }
    })
}

fn error(status: u16, code: &str) -> Reply {
    let body = format!("<?xml version=\"1.0\"?><Error><Code>{code}</Code></Error>");
    Reply::bytes(status, "application/xml", body)
}
