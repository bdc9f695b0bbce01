//! The HTTP routes, and the status that each failure gets.

use std::collections::BTreeMap;

use axum::extract::{DefaultBodyLimit, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post, put};
use axum::{Json, Router};
use serde_json::{Value, json};

use crate::books::Books;
use crate::model::{Error, Money, Transfer};
use crate::request::{self, JsonBody, Name, NewAccount, NewTransfer};

pub fn router(books: Books) -> Router {
    Router::new()
        .route("/accounts", get(list_accounts))
        .route("/accounts/{name}", put(open_account))
        .route("/transfers", post(make_transfer))
        .route("/transfers/{id}", get(show_transfer))
        .fallback(async || Failure::new(StatusCode::NOT_FOUND, "no such route"))
        .method_not_allowed_fallback(async || {
            Failure::new(StatusCode::METHOD_NOT_ALLOWED, "this route does not take that method")
        })
        .layer(DefaultBodyLimit::max(request::MAX_BODY_BYTES))
        .with_state(books)
}

async fn list_accounts(State(books): State<Books>) -> Json<BTreeMap<String, Money>> {
    Json(books.balances().await)
}

async fn open_account(
    State(books): State<Books>,
    Name(name): Name,
    JsonBody(request): JsonBody<NewAccount>,
) -> Result<Json<Value>, Failure> {
    let balance = request.validate()?;
    books.open_account(&name, balance).await?;
    Ok(Json(json!({ "name": name, "opening_balance": balance })))
}

async fn make_transfer(
    State(books): State<Books>,
    JsonBody(request): JsonBody<NewTransfer>,
) -> Result<Json<Transfer>, Failure> {
    let (transfer, patience) = request.validate()?;
    books.transfer(&transfer, patience).await?;
    Ok(Json(transfer))
}

async fn show_transfer(
    State(books): State<Books>,
    Name(id): Name,
) -> Result<Json<Transfer>, Failure> {
    Ok(Json(books.find_transfer(&id).await?))
}

/// A reply of `{"error": cause}`.
pub struct Failure {
    status: StatusCode,
    cause: String,
}

impl Failure {
    pub fn new(status: StatusCode, cause: impl ToString) -> Self {
        Self { status, cause: cause.to_string() }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let status = match error {
            Error::UnknownAccount(_) | Error::UnknownTransfer(_) => StatusCode::NOT_FOUND,
            Error::AccountExists(_) | Error::InsufficientFunds(_) => StatusCode::CONFLICT,
            Error::IdTaken(_) | Error::BalanceOverflow(_) => StatusCode::UNPROCESSABLE_ENTITY,
            Error::Disk(_) | Error::ShuttingDown => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self::new(status, error)
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        (self.status, Json(json!({ "error": self.cause }))).into_response()
    }
}
