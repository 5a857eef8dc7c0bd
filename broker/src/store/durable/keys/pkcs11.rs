//! Master keys in a PKCS#11 module, which they never leave.
//!
//! All of a store's keys have one label, and differ in `CKA_ID`. A wrapped key is a 12-byte IV, then the
//! output of `CKM_AES_GCM`.

use std::{collections::HashMap, sync::Arc, time::SystemTime};

use cryptoki::{
    context::{CInitializeArgs, CInitializeFlags, Pkcs11},
    error::{Error, RvError},
    mechanism::{Mechanism, aead::GcmParams},
    object::{Attribute, AttributeType, KeyType, ObjectClass, ObjectHandle},
    session::{Session, UserType},
    types::AuthPin,
};
use parking_lot::Mutex;

use super::{KeyProvider, from_hex, to_hex};
use crate::{Pkcs11Key, cipher::Secret};

const IV_BYTES: usize = 12;

pub(super) struct Module {
    key: Pkcs11Key,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    library: Option<Pkcs11>,
    login: Option<Login>,
    /// Tokens lock themselves after a few wrong PINs, so one that was refused is not sent again.
    pin_refusal: Option<&'static str>,
}

struct Login {
    session: Session,
    handles: HashMap<String, ObjectHandle>,
}

enum Pkcs11Error {
    /// The module failed, perhaps only because the session was lost.
    Module(Error),
    Other(String),
}

impl From<Error> for Pkcs11Error {
    fn from(error: Error) -> Self {
        Self::Module(error)
    }
}

impl Module {
    pub fn new(key: Pkcs11Key) -> Self {
        Self { key, state: Mutex::default() }
    }

    fn log_in(&self, state: &mut State) -> Result<Login, Pkcs11Error> {
        let Pkcs11Key { module, token, pin, .. } = &self.key;
        let library = match &state.library {
            Some(library) => library,
            None => state.library.insert(Pkcs11::new(module).map_err(|error| {
                Pkcs11Error::Other(format!("the module {} cannot be loaded: {error}", module.display()))
            })?),
        };
        match library.initialize(CInitializeArgs::new(CInitializeFlags::OS_LOCKING_OK)) {
            Err(Error::Pkcs11(RvError::CryptokiAlreadyInitialized, _)) => {}
            initialized => initialized?,
        }
        let named = |slot: &_| library.get_token_info(*slot).is_ok_and(|info| info.label() == token);
        let slot = library.get_slots_with_token()?.into_iter().find(named);
        let slot =
            slot.ok_or_else(|| Pkcs11Error::Other("the module has no token with that label".into()))?;
        let session = library.open_rw_session(slot).or_else(|_| library.open_ro_session(slot))?;
        if state.pin_refusal.is_none() {
            match session.login(UserType::User, Some(&AuthPin::from(pin.as_str()))) {
                Ok(()) | Err(Error::Pkcs11(RvError::UserAlreadyLoggedIn, _)) => {}
                Err(Error::Pkcs11(RvError::PinIncorrect | RvError::PinInvalid | RvError::PinLenRange, _)) => {
                    state.pin_refusal = Some("the PIN is wrong");
                }
                Err(Error::Pkcs11(RvError::PinLocked | RvError::PinExpired, _)) => {
                    state.pin_refusal = Some("the PIN is locked or has expired");
                }
                Err(error) => return Err(error.into()),
            }
        }
        if let Some(refusal) = state.pin_refusal {
            return Err(Pkcs11Error::Other(refusal.into()));
        }
        Ok(Login { session, handles: HashMap::new() })
    }

    /// Runs `work` in a logged-in session. If the module fails on an old session, it logs in again and
    /// retries once.
    fn with_login<T>(&self, work: impl Fn(&mut Login) -> Result<T, Pkcs11Error>) -> Result<T, String> {
        let mut state = self.state.lock();
        let done = match state.login.as_mut().map(&work) {
            None | Some(Err(Pkcs11Error::Module(_))) => {
                state.login = None;
                self.log_in(&mut state).and_then(|login| work(state.login.insert(login)))
            }
            Some(done) => done,
        };
        done.map_err(|error| match error {
            Pkcs11Error::Module(error) => format!("{:?} cannot be used: {error}", self.key),
            Pkcs11Error::Other(reason) => format!("{:?} cannot be used: {reason}", self.key),
        })
    }

    fn template(&self) -> Vec<Attribute> {
        let label = Attribute::Label(self.key.key.as_bytes().to_vec());
        vec![Attribute::Class(ObjectClass::SECRET_KEY), Attribute::KeyType(KeyType::AES), label]
    }

    fn handle(&self, login: &mut Login, id: &str) -> Result<ObjectHandle, Pkcs11Error> {
        if let Some(&handle) = login.handles.get(id) {
            return Ok(handle);
        }
        let missing = || {
            Pkcs11Error::Other(format!("the store needs the key {id}, and none with that label has this id"))
        };
        let mut template = self.template();
        template.push(Attribute::Id(id.strip_prefix("pkcs11:").and_then(from_hex).ok_or_else(missing)?));
        let handle = login.session.find_objects(&template)?.pop().ok_or_else(missing)?;
        login.handles.insert(id.into(), handle);
        Ok(handle)
    }
}

fn key_id(id: &[u8]) -> Arc<str> {
    format!("pkcs11:{}", to_hex(id)).into()
}

impl KeyProvider for Module {
    fn first_key(&self) -> Result<Arc<str>, String> {
        let newest = self.with_login(|login| {
            let mut newest = None;
            for handle in login.session.find_objects(&self.template())? {
                if let Some(Attribute::Id(id)) =
                    login.session.get_attributes(handle, &[AttributeType::Id])?.pop()
                {
                    newest = newest.max(Some(id));
                }
            }
            Ok(newest)
        })?;
        newest.map_or_else(|| self.new_key(), |id| Ok(key_id(&id)))
    }

    fn new_key(&self) -> Result<Arc<str>, String> {
        // The time comes first, so that the newest key has the highest id.
        let seconds = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_secs());
        let id = [&seconds.to_be_bytes()[3..], &rand::random::<[u8; 5]>()].concat();
        let mut template = self.template();
        template.extend([
            Attribute::Id(id.clone()),
            Attribute::ValueLen(32.into()),
            Attribute::Token(true),
            Attribute::Private(true),
            Attribute::Sensitive(true),
            Attribute::Extractable(false),
            Attribute::Encrypt(true),
            Attribute::Decrypt(true),
        ]);
        self.with_login(|login| Ok(login.session.generate_key(&Mechanism::AesKeyGen, &template)?))?;
        Ok(key_id(&id))
    }

    fn wrap(&self, id: &str, secret: &Secret) -> Result<Vec<u8>, String> {
        self.with_login(|login| {
            let key = self.handle(login, id)?;
            encrypt_with_new_iv(|iv| {
                login.session.encrypt(&Mechanism::AesGcm(GcmParams::new(iv, &[], 128.into())?), key, secret)
            })
        })
    }

    fn refused_pin(&self) -> bool {
        self.state.lock().pin_refusal.is_some()
    }

    fn unwrap(&self, id: &str, wrapped: &[u8]) -> Result<Secret, String> {
        let damaged = || Pkcs11Error::Other("a wrapped key in the store is damaged".into());
        self.with_login(|login| {
            let key = self.handle(login, id)?;
            let (&(mut iv), sealed) = wrapped.split_first_chunk::<IV_BYTES>().ok_or_else(damaged)?;
            let mechanism = Mechanism::AesGcm(GcmParams::new(&mut iv, &[], 128.into())?);
            login.session.decrypt(&mechanism, key, sealed)?.try_into().map_err(|_| damaged())
        })
    }
}

/// Runs `encrypt` with an IV that has never been used, and returns that IV followed by the ciphertext.
///
/// Most modules take a random IV from us, and some overwrite it with their own. AWS CloudHSM insists on a buffer of
/// zeros, which it then fills.
fn encrypt_with_new_iv(
    encrypt: impl Fn(&mut [u8]) -> Result<Vec<u8>, Error>,
) -> Result<Vec<u8>, Pkcs11Error> {
    let mut iv: [u8; IV_BYTES] = rand::random();
    let sealed = match encrypt(&mut iv) {
        Err(refusal @ Error::Pkcs11(RvError::MechanismParamInvalid | RvError::ArgumentsBad, _)) => {
            iv = [0; IV_BYTES];
            let sealed = encrypt(&mut iv)?;
            // Using one IV twice breaks GCM, so a module that has left the zeros there must not be used this way.
            if iv == [0; IV_BYTES] {
                return Err(refusal.into());
            }
            sealed
        }
        sealed => sealed?,
    };
    Ok([&iv[..], &sealed].concat())
}

#[test]
fn a_module_that_wants_a_zeroed_iv_gets_one_but_must_fill_it() {
    let module = |fill: u8| {
        move |iv: &mut [u8]| {
            if iv != [0; IV_BYTES] {
                return Err(Error::Pkcs11(
                    RvError::MechanismParamInvalid,
                    cryptoki::context::Function::EncryptInit,
                ));
            }
            iv.fill(fill);
            Ok(vec![1, 2])
        }
    };
    assert_eq!(encrypt_with_new_iv(module(7)).ok(), Some([&[7; IV_BYTES][..], &[1, 2]].concat()));
    assert!(encrypt_with_new_iv(module(0)).is_err());
}
