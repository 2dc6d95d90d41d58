//! Builds a UE Context Release Complete through the C ABI, decodes it, and prints its sessions.
//!
//!     rustc --edition 2021 release_complete.rs -L FOLDER_OF_LIBN1N2

use std::ffi::{c_char, c_void, CStr, CString};
use std::{error::Error, ptr, slice};

type Handle = *mut c_void;
type Result<T> = std::result::Result<T, Box<dyn Error>>;

const ABI_MAJOR: u32 = 1;
const OK: i32 = 0;
const ABSENT: i32 = 1;

#[link(name = "n1n2")]
extern "C" {
    fn n1n2_abi_version() -> u32;
    fn n1n2_error_new() -> Handle;
    fn n1n2_error_free(error: Handle);
    fn n1n2_error_message(error: Handle) -> *const c_char;
    fn n1n2_value_new(name: *const c_char, value: *mut Handle, error: Handle) -> i32;
    fn n1n2_value_free(value: Handle);
    fn n1n2_decode(value: Handle, wire: *const u8, size: usize, flags: u32, error: Handle) -> i32;
    fn n1n2_encode(
        value: Handle,
        flags: u32,
        wire: *mut *const u8,
        size: *mut usize,
        error: Handle,
    ) -> i32;
    fn n1n2_get_uint(value: Handle, path: *const c_char, number: *mut u64, error: Handle) -> i32;
    fn n1n2_set_uint(value: Handle, path: *const c_char, number: u64, error: Handle) -> i32;
}

/// Every method takes `&mut self`, so the borrow checker keeps the C ABI's rule: what a call hands
/// back lasts until the next call with that handle.
struct Value {
    value: Handle,
    error: Handle,
}

impl Value {
    fn new(name: &str) -> Result<Value> {
        let name = CString::new(name)?;
        let mut made = Value { value: ptr::null_mut(), error: unsafe { n1n2_error_new() } };
        let status = unsafe { n1n2_value_new(name.as_ptr(), &mut made.value, made.error) };
        made.check(status).map(|()| made)
    }

    fn decode(&mut self, wire: &[u8]) -> Result<()> {
        self.check(unsafe { n1n2_decode(self.value, wire.as_ptr(), wire.len(), 0, self.error) })
    }

    fn encode(&mut self) -> Result<&[u8]> {
        let (mut wire, mut size) = (ptr::null(), 0);
        self.check(unsafe { n1n2_encode(self.value, 0, &mut wire, &mut size, self.error) })?;
        Ok(unsafe { slice::from_raw_parts(wire, size) })
    }

    fn get(&mut self, path: &str) -> Result<Option<u64>> {
        let (path, mut number) = (CString::new(path)?, 0);
        match unsafe { n1n2_get_uint(self.value, path.as_ptr(), &mut number, self.error) } {
            ABSENT => Ok(None),
            status => self.check(status).map(|()| Some(number)),
        }
    }

    fn set(&mut self, path: &str, number: u64) -> Result<()> {
        let path = CString::new(path)?;
        self.check(unsafe { n1n2_set_uint(self.value, path.as_ptr(), number, self.error) })
    }

    fn check(&mut self, status: i32) -> Result<()> {
        if status == OK {
            return Ok(());
        }
        Err(unsafe { CStr::from_ptr(n1n2_error_message(self.error)) }.to_string_lossy().into())
    }
}

impl Drop for Value {
    fn drop(&mut self) {
        unsafe {
            n1n2_value_free(self.value);
            n1n2_error_free(self.error);
        }
    }
}

fn session_id(index: usize) -> String {
    format!("pdu_session_resource_list_cxt_rel_cpl[{index}].pdu_session_id")
}

fn main() -> Result<()> {
    if unsafe { n1n2_abi_version() } >> 16 != ABI_MAJOR {
        return Err("this libn1n2 has another ABI".into());
    }
    let mut complete = Value::new("ngap.UEContextReleaseComplete")?;
    complete.set("amf_ue_ngap_id", 7)?;
    complete.set("ran_ue_ngap_id", 42)?;
    complete.set(&session_id(0), 5)?;
    complete.set(&session_id(1), 6)?;

    let mut pdu = Value::new("ngap.Pdu")?;
    pdu.decode(complete.encode()?)?;
    let mut active = Vec::new();
    while let Some(id) = pdu.get(&session_id(active.len()))? {
        active.push(id);
    }
    println!("{active:?}");

    if let Err(error) = pdu.get("amf_ngap_id") {
        println!("{error}");
    }
    Ok(())
}
