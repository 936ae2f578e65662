//! Who answers: policy files, or a running sidecar.

use std::path::PathBuf;
use std::time::Duration;

use clap::parser::ValueSource;
use clap::{ArgMatches, Args, FromArgMatches};
use miette::miette;
use tonic::transport::Channel;
use tonic::{Response, Status};

use crate::cli::client::{self, TlsFlags};
use crate::cli::serve::DEFAULT_GRPC;
use crate::engine;
use crate::server::authorizer::Fetched;
use crate::server::authorizer::queries::{self, Query};
use crate::server::proto::v1::authorizer_client::AuthorizerClient;
use crate::snapshot::Snapshot;

/// How long a sidecar has to answer.
const PATIENCE: Duration = Duration::from_secs(60);

#[derive(Args)]
#[command(next_help_heading = "Who answers")]
struct Given {
    /// Answer from this policy file or folder, or TENANT=PATH; repeat it for several
    #[arg(long, env = "POSTERN_POLICY", value_name = "PATH")]
    policy: Vec<PathBuf>,
    /// Without --policy, ask the sidecar here: HOST:PORT, unix:PATH or https://HOST:PORT
    #[arg(long, env = "POSTERN_GRPC", value_name = "ADDR", default_value = DEFAULT_GRPC)]
    grpc: String,
    #[command(flatten)]
    tls: TlsFlags,
}

/// The flags, with the choice made. A flag wins over a variable, since a sidecar's container has
/// variables for both.
pub struct SourceFlags(Given);

/// Whoever answers.
pub enum Source {
    Files(Snapshot),
    Sidecar { address: String, tls: TlsFlags },
}

impl SourceFlags {
    pub fn open(self) -> miette::Result<Source> {
        let Given { policy, grpc, tls } = self.0;
        if policy.is_empty() {
            Ok(Source::Sidecar { address: grpc, tls })
        } else {
            Ok(Source::Files(engine::compile(&policy)?.0))
        }
    }
}

impl Source {
    /// The answer to `query`, for which a sidecar is asked with `call`.
    pub fn ask<Q: Query>(
        &self,
        query: Q,
        call: impl AsyncFnOnce(&mut AuthorizerClient<Channel>, Q) -> Result<Response<Q::Answer>, Status>,
    ) -> miette::Result<Q::Answer> {
        match self {
            Self::Files(snapshot) => queries::answer(snapshot, &query, &Fetched::default()).map_err(client::failed),
            Self::Sidecar { address, tls } => client::block_on(async {
                let channel = tls.connect(address).await.map_err(|error| {
                    miette!(
                        help = "name a running sidecar with `--grpc` and its TLS flags, or files with `--policy`",
                        "{error}"
                    )
                })?;
                let mut sidecar = AuthorizerClient::new(channel).max_decoding_message_size(usize::MAX);
                let answer = tokio::time::timeout(PATIENCE, call(&mut sidecar, query)).await;
                let answer = answer.map_err(|_| miette!("`{address}` did not answer within {PATIENCE:?}"))?;
                answer.map(Response::into_inner).map_err(client::failed)
            }),
        }
    }
}

impl FromArgMatches for SourceFlags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut given = Given::from_arg_matches(matches)?;
        let is_typed = |flag| matches.value_source(flag) == Some(ValueSource::CommandLine);
        if is_typed("grpc") && is_typed("policy") {
            let message = "`--policy` and `--grpc` are both given, and only one can answer\n";
            return Err(clap::Error::raw(clap::error::ErrorKind::ArgumentConflict, message));
        } else if is_typed("grpc") {
            given.policy.clear();
        }
        Ok(Self(given))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|flags| *self = flags)
    }
}

impl Args for SourceFlags {
    fn augment_args(command: clap::Command) -> clap::Command {
        Given::augment_args(command)
    }

    fn augment_args_for_update(command: clap::Command) -> clap::Command {
        Given::augment_args_for_update(command)
    }
}
