//! Decrypts and verifies what a client sends (OPC 10000-6, 6.7.2), with the library's cryptography.
//! The library's own routines for this trust the lengths that they read, and panic on a wrong one.

use opcua::crypto::{AesDerivedKeys, KeySize, PrivateKey, SecurityPolicy, X509};

const AES_BLOCK: usize = 16;
/// The most RSA blocks in a secret: enough for the longest password, and little work.
const RSA_BLOCKS: usize = 8;

/// Decrypts whole RSA blocks.
pub fn decrypt_rsa(policy: SecurityPolicy, key: &PrivateKey, sealed: &[u8]) -> Option<Vec<u8>> {
    if !sealed.len().is_multiple_of(key.size()) || sealed.len() > RSA_BLOCKS * key.size() {
        return None;
    }
    let mut plain = vec![0; sealed.len()];
    let length = policy.asymmetric_decrypt(key, sealed, &mut plain).ok()?;
    plain.truncate(length);
    Some(plain)
}

/// The content of an OpenSecureChannel chunk, whose `headers` are signed but not encrypted.
pub fn asymmetric(
    policy: SecurityPolicy,
    own: &PrivateKey,
    sender: &X509,
    headers: &[u8],
    sealed: &[u8],
) -> Option<Vec<u8>> {
    let sender = sender.public_key().ok()?;
    let whole = [headers, &decrypt_rsa(policy, own, sealed)?].concat();
    let (signed, signature) = whole.split_at(whole.len().checked_sub(sender.size())?);
    policy.asymmetric_verify_signature(&sender, signed, signature).ok()?;
    unpadded(signed.get(headers.len()..)?, own.size() > 256)
}

/// The content of any other chunk.
pub fn symmetric(
    policy: SecurityPolicy,
    keys: &AesDerivedKeys,
    headers: &[u8],
    sealed: &[u8],
) -> Option<Vec<u8>> {
    if !sealed.len().is_multiple_of(AES_BLOCK) {
        return None;
    }
    let mut whole = headers.to_vec();
    whole.resize(headers.len() + sealed.len() + AES_BLOCK, 0);
    let length = policy.symmetric_decrypt(keys, sealed, &mut whole[headers.len()..]).ok()?;
    whole.truncate(headers.len() + length);
    let (signed, signature) = whole.split_at(whole.len().checked_sub(policy.symmetric_signature_size())?);
    policy.symmetric_verify_signature(keys, signed, signature).ok()?;
    unpadded(signed.get(headers.len()..)?, false)
}

/// Padding is its length's low byte, that many times more, and for a long key its length's high byte.
fn unpadded(padded: &[u8], has_high_byte: bool) -> Option<Vec<u8>> {
    let (high, padded) = if has_high_byte { padded.split_last()? } else { (&0, padded) };
    let low = *padded.last()?;
    let length = usize::from(u16::from_be_bytes([*high, low])) + 1;
    let (content, padding) = padded.split_at(padded.len().checked_sub(length)?);
    padding.iter().all(|&byte| byte == low).then(|| content.to_vec())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn padding_is_removed_only_when_it_is_sound() {
        assert_eq!(unpadded(&[9, 2, 2, 2], false), Some(vec![9]));
        assert_eq!(unpadded(&[9, 1, 1, 0], true), Some(vec![9]));
        assert_eq!(unpadded(&[9, 7, 2, 2], false), None);
        assert_eq!(unpadded(&[9, 255], false), None);
        assert_eq!(unpadded(&[], true), None);
    }

    #[test]
    fn a_chunk_of_any_length_that_is_not_signed_is_refused() {
        let policy = SecurityPolicy::Basic256Sha256;
        let keys = policy.make_secure_channel_keys(&[1; 32], &[2; 32]);
        for length in 0..100 {
            assert_eq!(symmetric(policy, &keys, &[0; 16], &vec![7; length]), None);
        }
    }
}
