//! The HTTP routes, and the status that each failure gets.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::{get, post, put};
use axum::{Extension, Json, Router};
use serde_json::{Value, json};
use tokio::time::timeout;
use tvar::{CancellationToken, TVar};
use tvar_http::{Client, Failure, JsonBody, Name};

use crate::books::Books;
use crate::model::{Error, Money, Transfer};
use crate::request::{NewAccount, NewTransfer};

/// The books in use. They are replaced when another ledger takes the database over.
pub type Current = TVar<Arc<Books>>;

pub fn router(books: Current) -> Router {
    Router::new()
        .route("/accounts", get(list_accounts))
        .route("/accounts/{name}", put(open_account))
        .route("/transfers", post(make_transfer))
        .route("/transfers/{id}", get(show_transfer))
        .with_state(books)
}

async fn list_accounts(State(books): State<Current>) -> Json<BTreeMap<String, Money>> {
    Json(books.load().balances().await)
}

async fn open_account(
    State(books): State<Current>,
    Name(name): Name,
    JsonBody(request): JsonBody<NewAccount>,
) -> Result<Json<Value>, Failure> {
    let balance = request.validate()?;
    books.load().open_account(&name, balance).await?;
    Ok(Json(json!({ "name": name, "opening_balance": balance })))
}

async fn make_transfer(
    State(books): State<Current>,
    Extension(client): Extension<Client>,
    JsonBody(request): JsonBody<NewTransfer>,
) -> Result<Json<Transfer>, Failure> {
    let (transfer, patience) = request.validate()?;
    let (books, give_up) = (books.load(), CancellationToken::new());
    let lose_patience = async {
        if !patience.is_zero() {
            _ = timeout(patience, client.hung_up()).await;
        }
        give_up.cancel();
        std::future::pending().await
    };
    tokio::select! {
        biased;
        () = lose_patience => {}
        outcome = books.transfer(&transfer, &give_up) => outcome?,
    }
    Ok(Json(transfer))
}

async fn show_transfer(
    State(books): State<Current>,
    Name(id): Name,
) -> Result<Json<Transfer>, Failure> {
    Ok(Json(books.load().find_transfer(&id).await?))
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let status = match error {
            Error::UnknownAccount(_) | Error::UnknownTransfer(_) => StatusCode::NOT_FOUND,
            Error::AccountExists(_) | Error::InsufficientFunds(_) => StatusCode::CONFLICT,
            Error::IdTaken(_) | Error::BalanceOverflow(_) => StatusCode::UNPROCESSABLE_ENTITY,
            Error::Store(_) | Error::ShuttingDown => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self::new(status, error)
    }
}
