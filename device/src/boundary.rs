//! How arguments come in from C, and how results, errors and panics go back.

use std::any::Any;
use std::cell::RefCell;
use std::ffi::{CStr, CString, c_char};
use std::fmt::Display;
use std::mem::MaybeUninit;
use std::panic::{self, AssertUnwindSafe};
use std::ptr;
use std::sync::{Mutex, MutexGuard};

use serde::Serialize;

/// How a call ended. After any but OK, `capmatch_last_error` says why.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Ok = 0,
    /// The caller should change an argument.
    Invalid = 1,
    /// A file, the network or the coordinator stood in the way.
    Failed = 2,
    /// A fault in the library. Free the handle, and please report it.
    Internal = 3,
}

/// The library's release, such as "0.1.0". Do not free it.
#[unsafe(no_mangle)]
pub extern "C" fn capmatch_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// Why this thread's last failed call failed. It lasts until the thread's next call. Do not free it.
#[unsafe(no_mangle)]
pub extern "C" fn capmatch_last_error() -> *const c_char {
    LAST_ERROR.try_with(|message| message.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

/// Frees a string that came through `out`. Null is allowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn capmatch_string_free(string: *mut c_char) {
    if !string.is_null() {
        // SAFETY: by the header's rules it came from `to_json` and is freed once.
        drop(unsafe { CString::from_raw(string) });
    }
}

pub(crate) struct Error {
    status: Status,
    message: String,
}

impl Error {
    pub fn invalid(message: impl Display) -> Self {
        Self { status: Status::Invalid, message: message.to_string() }
    }

    pub fn failed(message: impl Display) -> Self {
        Self { status: Status::Failed, message: message.to_string() }
    }

    fn internal(message: impl Display) -> Self {
        Self { status: Status::Internal, message: message.to_string() }
    }
}

/// Every exported function that could panic does its work in here.
pub(crate) fn guard(work: impl FnOnce() -> Result<(), Error>) -> Status {
    // Whatever a panic could leave half changed is behind a mutex, which `lock` then refuses.
    let outcome = panic::catch_unwind(AssertUnwindSafe(work));
    let Err(Error { status, message }) = outcome.unwrap_or_else(|panic| Err(Error::internal(describe(&*panic)))) else {
        return Status::Ok;
    };
    let message = CString::new(message.replace('\0', " ")).unwrap_or_default();
    let _ = LAST_ERROR.try_with(|last| last.replace(message));
    status
}

/// As [`guard`], for a call that gives something back through `out`.
pub(crate) fn give<T>(out: Option<&mut MaybeUninit<*mut T>>, work: impl FnOnce() -> Result<*mut T, Error>) -> Status {
    guard(|| {
        let out = out.ok_or_else(|| Error::invalid("out is null"))?.write(ptr::null_mut());
        *out = work()?;
        Ok(())
    })
}

pub(crate) fn describe(panic: &(dyn Any + Send)) -> String {
    let message = panic.downcast_ref::<&str>().copied().or_else(|| panic.downcast_ref::<String>().map(String::as_str));
    format!("a fault in capmatch: {}", message.unwrap_or("no message"))
}

pub(crate) fn required<'a, T>(handle: Option<&'a T>, name: &str) -> Result<&'a T, Error> {
    handle.ok_or_else(|| Error::invalid(format_args!("{name} is null")))
}

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> Result<MutexGuard<'_, T>, Error> {
    mutex.lock().map_err(|_| Error::internal("an earlier fault spoiled this handle: free it and make another"))
}

/// # Safety
/// `pointer` is null, or a string that ends in a zero and outlives `'a`.
pub(crate) unsafe fn text<'a>(pointer: *const c_char, name: &str) -> Result<&'a str, Error> {
    if pointer.is_null() {
        return Err(Error::invalid(format_args!("{name} is null")));
    }
    // SAFETY: the caller's promise.
    unsafe { CStr::from_ptr(pointer) }.to_str().map_err(|_| Error::invalid(format_args!("{name} is not UTF-8")))
}

pub(crate) fn to_handle<T>(value: T) -> *mut T {
    Box::into_raw(Box::new(value))
}

pub(crate) fn free<T>(handle: Option<Box<T>>) {
    guard(|| {
        drop(handle);
        Ok(())
    });
}

/// Null for `None`.
pub(crate) fn to_json(value: Option<impl Serialize>) -> Result<*mut c_char, Error> {
    let Some(value) = value else { return Ok(ptr::null_mut()) };
    let json = serde_json::to_string(&value).map_err(Error::internal)?;
    Ok(CString::new(json).expect("JSON escapes zeros").into_raw())
}

thread_local! {
    static LAST_ERROR: RefCell<CString> = RefCell::default();
}
