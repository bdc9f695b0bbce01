//! Reading and checking what a client sends.

use std::ops::RangeInclusive;

use axum::body::Bytes;
use axum::extract::{FromRequest, FromRequestParts, Path, Request};
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::failure::Failure;
use crate::{CLIENT_TIMEOUT, MAX_BODY_BYTES, MAX_NAME_BYTES};

/// Checks that a field is an integer in `range`.
pub fn integer(field: &str, value: &Value, range: RangeInclusive<i64>) -> Result<i64, Failure> {
    value.as_i64().filter(|number| range.contains(number)).ok_or_else(|| {
        Failure::invalid(format!(
            "{field} must be an integer from {} to {}",
            range.start(),
            range.end()
        ))
    })
}

/// Checks that a field is text, and fit to be a name.
pub fn name(field: &str, text: Option<&str>) -> Result<String, Failure> {
    let is_fit = |text: &&str| {
        (1..=MAX_NAME_BYTES).contains(&text.len()) && !text.contains(char::is_control)
    };
    text.filter(is_fit).map(String::from).ok_or_else(|| {
        Failure::invalid(format!(
            "{field} must be a string of 1 to {MAX_NAME_BYTES} bytes with no control characters"
        ))
    })
}

/// Checks an id: a name, or an integer, which stands for its digits.
pub fn id(field: &str, value: &Value) -> Result<String, Failure> {
    match value {
        Value::Number(number) if !number.is_f64() => Ok(number.to_string()),
        other => name(field, other.as_str()),
    }
}

/// The one name or id in a request's path.
#[derive(Debug)]
pub struct Name(pub String);

impl<S: Send + Sync> FromRequestParts<S> for Name {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Failure> {
        let Path(text) = Path::<String>::from_request_parts(parts, state)
            .await
            .map_err(|rejection| Failure::new(rejection.status(), rejection.body_text()))?;
        name("the name in the path", Some(&text)).map(Self)
    }
}

/// A JSON object, whatever the request's content type, so that `curl -d` is enough.
#[derive(Debug)]
pub struct JsonBody<T>(pub T);

impl<S: Send + Sync, T: DeserializeOwned> FromRequest<S> for JsonBody<T> {
    type Rejection = Failure;

    async fn from_request(request: Request, state: &S) -> Result<Self, Failure> {
        // Any web page can make its visitor's browser post to a port on the visitor's machine.
        if request.headers().contains_key(header::ORIGIN) {
            return Err(Failure::new(StatusCode::FORBIDDEN, "requests from web pages are refused"));
        }
        let body = tokio::time::timeout(CLIENT_TIMEOUT, Bytes::from_request(request, state))
            .await
            .map_err(|_| Failure::new(StatusCode::REQUEST_TIMEOUT, "the body came too slowly"))?
            .map_err(|rejection| match rejection.status() {
                status @ StatusCode::PAYLOAD_TOO_LARGE => Failure::new(
                    status,
                    format!("the body is too large: the limit is {MAX_BODY_BYTES} bytes"),
                ),
                status => Failure::new(status, rejection.body_text()),
            })?;
        let bad_json = |cause| Failure::new(StatusCode::BAD_REQUEST, format!("bad JSON: {cause}"));
        let body =
            utf8(&body).map_err(|cause| bad_json(format!("the body must be UTF-8, {cause}")))?;
        if !body.trim_ascii_start().starts_with('{') {
            return Err(bad_json("the body must be an object".to_owned()));
        }
        serde_json::from_str(body).map(Self).map_err(|error| bad_json(error.to_string()))
    }
}

/// The text, without the byte-order mark that Windows programs put first.
fn utf8(body: &[u8]) -> Result<&str, String> {
    // JSON starts with ASCII, which in those has a zero byte beside it.
    if body.iter().take(4).any(|&byte| byte == 0) {
        return Err("but looks like UTF-16 or UTF-32".to_owned());
    }
    let text = str::from_utf8(body)
        .map_err(|error| format!("but has another encoding at byte {}", error.valid_up_to()))?;
    Ok(text.strip_prefix('\u{feff}').unwrap_or(text))
}
