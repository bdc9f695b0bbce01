//! Reading and checking what a client sends.

use std::ops::RangeInclusive;
use std::time::Duration;

use axum::body::Bytes;
use axum::extract::{FromRequest, FromRequestParts, Path, Request};
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::model::{Money, Transfer};
use crate::routes::Failure;

pub const MAX_BODY_BYTES: usize = 16 * 1024;
/// How long a client may take over a request's head, and again over its body.
pub const READ_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_NAME_BYTES: usize = 128;
const MAX_WAIT_MS: i64 = 3_600_000;

// The fields are `Value`s so that an error can name the field and what it should hold.

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NewAccount {
    balance: Value,
}

impl NewAccount {
    pub fn validate(self) -> Result<Money, Failure> {
        integer("balance", &self.balance, 0..=Money::MAX)
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NewTransfer {
    id: Value,
    from: Value,
    to: Value,
    amount: Value,
    wait_ms: Option<Value>,
}

impl NewTransfer {
    /// Returns the transfer, and how long it may wait for funds.
    pub fn validate(self) -> Result<(Transfer, Duration), Failure> {
        let id = match self.id {
            Value::Number(number) if !number.is_f64() => number.to_string(),
            other => name("id", other.as_str())?,
        };
        let (from, to) = (name("from", self.from.as_str())?, name("to", self.to.as_str())?);
        if from == to {
            return Err(invalid("from and to must be different accounts"));
        }
        let amount = integer("amount", &self.amount, 1..=Money::MAX)?;
        let wait_ms = self.wait_ms.map_or(Ok(0), |ms| integer("wait_ms", &ms, 0..=MAX_WAIT_MS))?;
        Ok((Transfer { id, from, to, amount }, Duration::from_millis(wait_ms.unsigned_abs())))
    }
}

fn integer(field: &str, value: &Value, range: RangeInclusive<i64>) -> Result<i64, Failure> {
    value.as_i64().filter(|number| range.contains(number)).ok_or_else(|| {
        invalid(format!("{field} must be an integer from {} to {}", range.start(), range.end()))
    })
}

fn name(field: &str, text: Option<&str>) -> Result<String, Failure> {
    let is_fit = |text: &&str| {
        (1..=MAX_NAME_BYTES).contains(&text.len()) && !text.contains(char::is_control)
    };
    text.filter(is_fit).map(String::from).ok_or_else(|| {
        invalid(format!(
            "{field} must be a string of 1 to {MAX_NAME_BYTES} bytes with no control characters"
        ))
    })
}

fn invalid(cause: impl ToString) -> Failure {
    Failure::new(StatusCode::UNPROCESSABLE_ENTITY, cause)
}

/// The account name or transfer id in a request's path.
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
pub struct JsonBody<T>(pub T);

impl<S: Send + Sync, T: DeserializeOwned> FromRequest<S> for JsonBody<T> {
    type Rejection = Failure;

    async fn from_request(request: Request, state: &S) -> Result<Self, Failure> {
        // Any web page can make its visitor's browser post to a port on the visitor's machine.
        if request.headers().contains_key(header::ORIGIN) {
            return Err(Failure::new(StatusCode::FORBIDDEN, "requests from web pages are refused"));
        }
        let body = tokio::time::timeout(READ_TIMEOUT, Bytes::from_request(request, state))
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
        if !body.trim_ascii_start().starts_with(b"{") {
            return Err(bad_json("the body must be an object".to_owned()));
        }
        serde_json::from_slice(&body).map(Self).map_err(|error| bad_json(error.to_string()))
    }
}
